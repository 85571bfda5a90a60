"""Ridge regression on lagged signals, in a time that grows with the lags and not with their square."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import fft, linalg

from eeg2speech.models.base import Example
from eeg2speech.models.layers import Lagged

Array = NDArray[np.float64]
Recode = Callable[[NDArray[np.float32]], NDArray[np.float32]]

_EDGES_AT_ONCE = 256
_ROWS_AT_ONCE = 512
_SEGMENTS_AT_ONCE = 64
# So many rows of a covariance matrix stay in the processor's cache from one operation to the next.
_CACHED_ROWS = 32
# Columns of the lagged matrix.
_NARROW = 256
# Below this penalty, the system is too ill-conditioned for single precision.
_LEAST_ROUGH_PENALTY = 1e-2


@dataclass(frozen=True)
class Moments:
    """Means and covariances, over `count` frames, of lagged inputs, ordered (lag, channel), and of targets.

    `yy` is the variance of each target.
    """

    xx: Array
    xy: Array
    x: Array
    y: Array
    yy: Array
    count: int

    def __add__(self, other: "Moments") -> "Moments":
        """Summed covariances, whose solution suits both; its intercept has no meaning."""
        return replace(self, xx=self.xx + other.xx, xy=self.xy + other.xy)

    def only(self, inputs: NDArray[np.intp]) -> "Moments":
        """The moments of some of the lagged inputs."""
        return replace(self, xx=self.xx[np.ix_(inputs, inputs)], xy=self.xy[inputs], x=self.x[inputs])

    def solve(self, penalty: float | Array, prior: Array | None = None, rough: bool = False) -> Array:
        """Weights, (lags * channels, outputs), shrunk towards `prior` or zero.

        `penalty` is in units of the inputs' mean variance: 1 adds the number of samples to the diagonal
        of the Gram matrix of z-scored inputs. An array has a penalty for each lagged input: banded ridge.
        `rough` weights, which serve to compare penalties, take half the time in single precision.
        """
        ridge = penalty * (np.trace(self.xx) / len(self.xx) or 1)
        precision = np.float32 if rough and np.min(penalty) >= _LEAST_ROUGH_PENALTY else np.float64
        matrix: NDArray[np.floating] = self.xx.astype(precision, order="C")
        matrix.flat[:: len(matrix) + 1] += ridge
        factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        right = self.xy if prior is None else self.xy + (ridge * prior.T).T
        return np.asarray(linalg.cho_solve(factor, right.astype(precision), check_finite=False), np.float64)

    def output(self, weights: Array) -> tuple[Array, Array]:
        """For each target, its covariance with the output of `weights`, and that output's variance."""
        return np.sum(weights * self.xy, axis=0), np.sum(weights * (self.xx @ weights), axis=0)

    def path(self, test: "Moments", scale: Array) -> Callable[[float], tuple[float, float]]:
        """By penalty, `test.output` of this solution, summed over the targets with the weights `scale`.

        After one eigendecomposition, a penalty costs a product of a matrix with a vector.
        """
        values, vectors, rotated = self._diagonalised
        scaled, unit = rotated * scale, np.mean(values) or 1
        square = (vectors.T @ test.xx @ vectors) * (scaled @ rotated.T)
        linear = np.einsum("ic,ic->i", scaled, vectors.T @ test.xy)

        def output(penalty: float) -> tuple[float, float]:
            gains = 1 / (values + penalty * unit)
            return float(linear @ gains), float(square @ gains @ gains)

        return output

    @cached_property
    def _diagonalised(self) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(self.xx)
        return values, vectors, vectors.T @ self.xy

    def install(self, weights: Array, layer: Lagged, group: int) -> None:
        """Make a solution the filter of `group`."""
        outputs, channels, lags = layer.weight.shape[1:]
        layer.weight[group] = torch.from_numpy(weights.reshape(lags, channels, outputs).T.copy())
        layer.bias[group] = torch.from_numpy(self.y - self.x @ weights)


def moments(examples: Iterable[Example], history: int, lags: int, recode: Recode = lambda y: y) -> Moments:
    """Exact moments, for inputs from `history` frames before each target frame; `recode` maps the targets.

    Only the first block row of the Gram matrix is summed. Each later block equals the one above and to its
    left, less the frames that leave at an example's start, plus those that enter at its end.
    """
    x_sum = y_sum = squares = gram = np.zeros(())
    count, edges, products = 0, [], _LaggedProducts(lags)
    for x, y in _aligned(examples, history, lags, recode):
        n = len(y)
        products.add(x, y)
        running = np.cumsum(np.vstack([np.zeros_like(x[:1]), x]), axis=0)
        x_sum, y_sum, count = x_sum + running[n : n + lags] - running[:lags], y_sum + y.sum(axis=0), count + n
        squares = squares + np.einsum("tc,tc->c", y, y)
        edges.append((x[: lags - 1].flatten(), x[n:].flatten()))
        if len(edges) == _EDGES_AT_ONCE:
            gram, edges = gram + _edge_terms(edges), []
    channels = len(x_sum[0])
    row, xy = np.split(products.total(), [channels])
    steps = gram + _edge_terms(edges) if edges else gram
    xx = np.empty((lags * channels, lags * channels))
    xx[:channels] = row
    xx[:, :channels] = xx[:channels].T.copy()
    for start in range(channels, len(xx), channels):
        above = slice(start - channels, start)
        xx[start : start + channels, channels:] = xx[above, :-channels] + steps[above]
    x_mean, y_mean = x_sum.ravel() / count, y_sum / count
    for start in range(0, len(xx), _CACHED_ROWS):
        rows = slice(start, start + _CACHED_ROWS)
        xx[rows] /= count
        xx[rows] -= np.outer(x_mean[rows], x_mean)
    xy = xy.T / count - np.outer(x_mean, y_mean)
    return Moments(xx, xy, x_mean, y_mean, squares / count - y_mean**2, count)


class _LaggedProducts:
    """Sums `x[t]` and `y[t]` times `x[t + lag]` over time and examples, as cross-spectra of short segments.

    That takes some ten times fewer operations than multiplying by the lagged matrix, unless that is narrow.
    """

    def __init__(self, lags: int) -> None:
        self._lags, self._size = lags, fft.next_fast_len(max(32, 3 * lags), real=True)
        self._spectra: Any = 0
        self._direct: Any = None
        self._waiting: list[tuple[Array, Array]] = []

    def add(self, x: Array, y: Array) -> None:
        """Time-major arrays, of which `x` has `lags - 1` more frames."""
        if self._lags * x.shape[1] <= _NARROW:
            products = (
                np.vstack([x[: len(y)][rows].T @ part, y[rows].T @ part])
                for rows, part in _lagged_rows(x, self._lags)
            )
            self._direct = sum(products, 0 if self._direct is None else self._direct)
            return
        step, left = self._size - self._lags + 1, np.hstack([x[: len(y)], y])
        for start in range(0, len(left), step):
            self._waiting.append((left[start : start + step], x[start : start + self._size]))
            if len(self._waiting) == _SEGMENTS_AT_ONCE:
                self._transform()

    def total(self) -> Array:
        """Shape (channels + outputs, lags * channels)."""
        if self._direct is not None:
            return self._direct
        if self._waiting:
            self._transform()
        by_lag = fft.irfft(self._spectra, self._size, axis=0)[: self._lags]
        return by_lag.transpose(1, 0, 2).reshape(by_lag.shape[1], -1)

    def _transform(self) -> None:
        spectra = []
        for side in zip(*self._waiting, strict=True):
            padded = np.zeros((self._size, len(side), side[0].shape[1]))
            for number, segment in enumerate(side):
                padded[: len(segment), number] = segment
            spectra.append(fft.rfft(padded, axis=0))
        self._spectra += np.conjugate(spectra[0], out=spectra[0]).swapaxes(1, 2) @ spectra[1]
        self._waiting = []


def joined(parts: Sequence[Moments]) -> Moments:
    """The moments that the examples behind all `parts` have together."""
    if len(parts) == 1:
        return parts[0]
    counts = np.array([part.count for part in parts])
    shares = counts / counts.sum()
    xs, ys = np.array([part.x for part in parts]), np.array([part.y for part in parts])
    x, y = shares @ xs, shares @ ys
    # The spread of the parts' means, to which the spread within each is added.
    weighted = (xs - x).T * shares
    xx, xy, yy = weighted @ (xs - x), weighted @ (ys - y), shares @ (ys - y) ** 2
    for share, part in zip(shares, parts, strict=True):
        xx += share * part.xx
        xy += share * part.xy
        yy += share * part.yy
    return Moments(xx, xy, x, y, yy, int(counts.sum()))


def filtered(x: Array, weights: Array) -> Array:
    """A solution's output, (frames, outputs), with no intercept, for `x`, (frames + lags - 1, channels)."""
    return np.vstack([part @ weights for _, part in _lagged_rows(x, len(weights) // x.shape[1])])


def mismatch(
    examples: Iterable[Example],
    history: int,
    weights: Array,
    recode: Recode = lambda y: y,
    added: Callable[[Example], Array | float] = lambda example: 0.0,
) -> float:
    """One minus the correlation of a solution's output with each example's target, summed over examples.

    Squared error would favour far too much shrinkage: it mostly measures slow offsets, which r ignores.
    `added` gives what other inputs add to the output.
    """
    # In single precision, as the network computes it.
    total, weights = 0.0, weights.astype(np.float32)
    for example in examples:
        lags = len(weights) // len(example.inputs)
        [(x, y)] = _aligned([example], history, lags, recode)
        predicted = filtered(x.astype(np.float32), weights).astype(np.float64) + added(example)
        a, b = predicted - predicted.mean(axis=0), y - y.mean(axis=0)
        total += 1 - float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1))
    return total


def best_penalty(error: Callable[[float], float], start: float = 1.0) -> float:
    """Walks downhill from `start`, within 1e-7 to 1e4, in steps from two decades down to half of one."""
    errors: dict[float, float] = {}

    def at(exponent: float) -> float:
        if exponent not in errors:
            errors[exponent] = error(10**exponent) if -7 <= exponent <= 4 else math.inf
        return errors[exponent]

    best = round(2 * math.log10(start)) / 2
    step = -2.0 if at(best - 2) < at(best) else 2.0
    while at(best + step) < at(best):
        best += step
    for step in (1.0, 0.5):
        # The side with the better neighbour is tried first, and the other only if that fails.
        sides = sorted((-step, step), key=lambda side: errors.get(best + 2 * side, math.inf))
        best += next((side for side in sides if at(best + side) < at(best)), 0)
    return 10**best


def _aligned(
    examples: Iterable[Example], history: int, lags: int, recode: Recode
) -> Iterator[tuple[Array, Array]]:
    """Time-major pairs in which `x[t : t + lags]` are the inputs for `y[t]`."""
    for example in examples:
        x, missing = example.inputs, history - example.lead
        x = np.pad(x, ((0, 0), (missing, 0))) if missing > 0 else x
        x, y = x[:, max(0, example.lead - history) :], recode(example.target)
        yield np.ascontiguousarray(x[:, : y.shape[1] + lags - 1].T, np.float64), y.T.astype(np.float64)


def _lagged_rows(x: Array, lags: int) -> Iterator[tuple[slice, Array]]:
    """The lagged matrix of time-major `x`, a few rows at a time."""
    matrix = np.lib.stride_tricks.sliding_window_view(x.ravel(), lags * x.shape[1])[:: x.shape[1]]
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield rows, np.ascontiguousarray(matrix[rows])


def _edge_terms(edges: list[tuple[Array, Array]]) -> Array:
    leaving, entering = (np.array(side) for side in zip(*edges, strict=True))
    return np.vstack([entering, -leaving]).T @ np.vstack([entering, leaving])

"""Fitting a front end on training trials, and caching what it makes of each recording."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from eeg2speech.data.cache import Stored, digest, stored
from eeg2speech.data.splits import excerpts
from eeg2speech.data.study import Study, Trial, span
from eeg2speech.features.frontend import Frontend
from eeg2speech.features.kernel_pca import KernelPCA
from eeg2speech.io.progress import progress_bar, run_through
from eeg2speech.parallel import in_threads
from eeg2speech.preprocess.filters import apply_filter
from eeg2speech.preprocess.ica import Cleaning, fit_cleaning

Array = NDArray[np.float32]

_ICA_SECONDS = 240
_SCALING_SECONDS = 600
_PCA_SECONDS = 3600
# The distance between the quartiles of a standard normal distribution.
_QUARTILE_RANGE = 1.349


class Inputs:
    """What a front end makes of whole recordings. Each is computed once, and then read from the cache."""

    def __init__(self, frontend: Frontend, known: dict[str, Stored] | None = None) -> None:
        self.frontend = frontend
        self._known = {} if known is None else known
        unscaled = (
            frontend.sfreq,
            frontend.sections,
            frontend.taps,
            frontend.causal,
            frontend.kind,
            # The control may state the same rate as a whole number.
            float(frontend.rate),
            frontend.window,
            frontend.bands,
        )
        self._keys = digest(unscaled), digest(frontend)
        self._frames: dict[tuple[str, bytes], Stored] = {}
        self._changes_nothing = (
            (frontend.kind, frontend.rate) == ("signal", frontend.sfreq)
            and not (len(frontend.sections) or frontend.average or frontend.keep)
            and frontend.taps is None
            and frontend.cleaning is None
        )

    def refitted(self, frontend: Frontend) -> "Inputs":
        """The inputs of another front end, reusing the entries that both share."""
        return Inputs(frontend, self._known)

    def fill(self, trials: Sequence[tuple[Trial, Array]], title: str) -> None:
        """Compute now, on all cores, what `read` needs for these trials, each with its mix."""
        distinct = {(trial.eeg.key, mix.tobytes()): (trial, mix) for trial, mix in trials}.values()
        largest = max((trial.eeg.nbytes for trial, _ in distinct), default=0)
        run_through(
            in_threads(lambda pair: self._entry(*pair), distinct, largest), title, len(distinct), "file"
        )

    def frames(self, trial: Trial, mix: Array) -> Stored:
        """`Frontend.frames` of the trial's recording."""
        if self._changes_nothing:
            return trial.eeg
        if (name := (trial.eeg.key, mix.tobytes())) not in self._frames:
            key = digest("frames", trial.eeg.key, self._keys[0], self.frontend.cleaner(mix))
            if key not in self._known:
                self._known[key] = stored(key, lambda: self.frontend.frames(trial.eeg.read(), mix))
            self._frames[name] = self._known[key]
        return self._frames[name]

    def read(self, trial: Trial, mix: Array, start: int, stop: int) -> Array:
        """Network input for frames `start` to `stop` of the trial's recording; zero after its end."""
        entry = self._entry(trial, mix)
        end = max(start, min(stop, entry.shape[1]))
        values = entry.read(start, end)
        values = self.frontend.scaled(values, mix) if self.frontend.pca is None else values
        return np.pad(values, ((0, 0), (0, stop - end))) if stop > end else values

    def _entry(self, trial: Trial, mix: Array) -> Stored:
        """The frames; or their kernel PCA, which is too costly to repeat in every epoch."""
        frames = self.frames(trial, mix)
        if self.frontend.pca is None:
            return frames
        key = digest("reduced", frames.key, self._keys[1], mix)
        if key not in self._known:
            self._known[key] = stored(key, lambda: self.frontend.scaled(frames.read(), mix))
        return self._known[key]


def fit_cleanings(
    study: Study, frontend: Frontend, trials: Sequence[Sequence[Trial]], seed: int
) -> list[Cleaning]:
    """ICA on each group's training `trials`."""
    cleanings = []
    for group in progress_bar(trials, "fitting ICA", unit="subject"):
        sample = excerpts(group, _ICA_SECONDS)
        kinds = [
            kind
            for kind, rows in sample[0].auxiliary.items()
            if all(kind in t.auxiliary and t.auxiliary[kind].shape[0] == rows.shape[0] for t in sample)
        ]
        auxiliary = {kind: _filtered(frontend, sample, kind) for kind in kinds}
        cleanings.append(
            fit_cleaning(_filtered(frontend, sample), study.sfreq, study.channels, auxiliary, seed)
        )
    return cleanings


def fit_scaling(inputs: Inputs, trials: Mapping[int, Sequence[Trial]], groups: int) -> tuple[Array, Array]:
    """Centre and scale, (len(trials), values), from the training `trials` of each numbered group."""
    mixes = np.eye(groups, dtype=np.float32)
    inputs.fill(
        [(t, mixes[n]) for n, own in trials.items() for t in excerpts(own, _SCALING_SECONDS)], "filtering"
    )

    def scaling(number: int) -> tuple[Array, Array]:
        frames = np.hstack(_sample(inputs, trials[number], mixes[number], _SCALING_SECONDS))
        centre, scale = frames.mean(axis=1, dtype=np.float64), frames.std(axis=1, dtype=np.float64)
        if inputs.frontend.clamp is not None:
            low, centre, high = np.percentile(frames, [25, 50, 75], axis=1)
            scale = np.where(high > low, (high - low) / _QUARTILE_RANGE, scale)
        if inputs.frontend.length is not None:
            # One scale for all channels keeps a classifier's spatial patterns those of the scalp.
            scale = np.full_like(scale, np.median(scale) or scale.max())
        # A flat channel holds only rounding errors, which must stay small: a volt is far above them.
        return centre, np.where(scale > np.maximum(1e-12, 1e-6 * np.abs(centre)), scale, 1)

    size = 4 * inputs.frontend.values * inputs.frontend.rate * _SCALING_SECONDS
    centres, scales = zip(*in_threads(scaling, trials, size), strict=True)
    return np.array(centres, np.float32), np.array(scales, np.float32)


def fit_pca(inputs: Inputs, trials: Sequence[Sequence[Trial]], components: int, seed: int) -> KernelPCA:
    """Kernel PCA of all groups' standardised training frames."""
    frames = [
        inputs.frontend.scaled(part, mix)
        for group, mix in zip(trials, np.eye(len(trials), dtype=np.float32), strict=True)
        for part in _sample(inputs, group, mix, _PCA_SECONDS / len(trials))
    ]
    return KernelPCA.fit(np.hstack(frames).T, components, seed=seed)


def _sample(inputs: Inputs, trials: Sequence[Trial], mix: Array, seconds: float) -> list[Array]:
    rate = inputs.frontend.rate
    return [inputs.frames(t, mix).read(*span(t.start, t.duration, rate)) for t in excerpts(trials, seconds)]


def _filtered(frontend: Frontend, trials: Sequence[Trial], kind: str | None = None) -> Array:
    windows = (
        (t.auxiliary[kind] if kind else t.eeg).read(*span(t.start, t.duration, frontend.sfreq))
        for t in trials
    )
    return np.hstack([apply_filter(window, frontend.sections, False, frontend.taps) for window in windows])

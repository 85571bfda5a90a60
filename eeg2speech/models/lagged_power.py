"""A linear filter that also weighs each channel's power, which follows a heard sound as its voltage does."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from eeg2speech.models.base import Example
from eeg2speech.models.lagged import Array, Moments, Recode, mismatch, moments
from eeg2speech.models.layers import Lagged, Memory, personal

# Of inputs with unit variance. It bounds the logarithm where a channel is flat or padded.
_FLOOR = 1e-3


class LaggedWithPower(Lagged):
    """A filter over `lags` frames, and over the log power of each channel in the latest `window` of them.

    The power is that of the first difference, which stresses the beta band over the larger slow waves.
    Its weights follow those of the lags, as if it were one more.
    """

    def __init__(self, groups: int, inputs: int, outputs: int, lags: int, window: int) -> None:
        super().__init__(groups, inputs, outputs, lags + 1)
        self.lags, self.window = lags, window

    def forward(self, x: Tensor, mix: Tensor, memory: Memory) -> Tensor:
        power = personal(self.weight[..., -1], mix) @ self._log_power(memory.extend(x, self.window))
        return self.filtered(x, self.weight[..., :-1], mix, memory) + power

    def powers(self, example: Example, history: int) -> Array:
        """Shape (channels, frames of the target), where the lags begin `history` frames before each."""
        first = example.lead - history + self.lags - 1 - self.window
        x = np.pad(example.inputs, ((0, 0), (max(0, -first), 0)))[:, max(0, first) :]
        x = x[None, :, : example.target.shape[1] + self.window].astype(np.float64)
        return self._log_power(torch.from_numpy(x))[0].numpy()

    def moments(self, examples: Iterable[Example], history: int, recode: Recode) -> Moments:
        """Those of the lags and the powers together."""
        products: list[Array] = [np.zeros(())]

        def as_targets() -> Iterator[Example]:
            for example in examples:
                both = np.vstack([self.powers(example, history), recode(example.target)])
                products[0] = products[0] + both @ both.T
                yield example._replace(target=both)

        found, n = moments(as_targets(), history, self.lags), self.weight.shape[2]
        among, across = products[0] / found.count - np.outer(found.y, found.y), found.xy[:, :n]
        return replace(
            found,
            xx=np.block([[found.xx, across], [across.T, among[:n, :n]]]),
            xy=np.vstack([found.xy[:, n:], among[:n, n:]]),
            x=np.concatenate([found.x, found.y[:n]]),
            y=found.y[n:],
            yy=found.yy[n:],
        )

    def mismatch(self, examples: Iterable[Example], history: int, weights: Array, recode: Recode) -> float:
        """`lagged.mismatch`, for `weights` of the lags and the powers together."""
        of_lags, of_powers = np.split(weights, [-self.weight.shape[2]])
        return mismatch(
            examples, history, of_lags, recode, lambda one: self.powers(one, history).T @ of_powers
        )

    def _log_power(self, x: Tensor) -> Tensor:
        """`window` frames shorter than `x`, (batch, channels, time)."""
        steps = x[:, :, 1:] - x[:, :, :-1]
        return (nn.functional.avg_pool1d(steps * steps, self.window, 1) + _FLOOR).log()

"""The lagged linear decoder: this field's baseline, and the control in every run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import ClassVar

import numpy as np
from torch import Tensor

from eeg2speech.errors import InputError, check_range
from eeg2speech.models.base import Examples, ExampleSet, Model, Network, Shape
from eeg2speech.models.lagged import Moments, Recode, best_penalty, mismatch, moments
from eeg2speech.models.lagged_power import LaggedWithPower
from eeg2speech.models.layers import Lagged, Memory
from eeg2speech.parallel import in_batches, in_threads

# The penalty is chosen on a few groups, whose covariances are held in memory together.
_TUNED_GROUPS = 4
_TUNING_BYTES = 2**28
# The most lags that a control takes from a deep receptive field, in seconds: the cost grows with their cube.
_MOST_HISTORY, _MOST_DELAY = 0.25, 0.5


@dataclass(kw_only=True)
class Ridge(Model):
    """One linear map for each subject and condition, from the EEG `tmin` to `tmax` seconds after the sound.

    With `penalty` None, one is chosen for all on validation; the maps are then fitted on training and
    validation data together. There are no epochs, so the settings of gradient descent have no effect.
    """

    deterministic: ClassVar[bool] = True

    tmin: float = -0.1
    tmax: float = 0.4
    penalty: float | None = None
    epochs: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("model.tmin", self.tmin, -2, 0)
        check_range("model.tmax", self.tmax, 0, 2)
        check_range("model.penalty", 1 if self.penalty is None else self.penalty, 1e-9)
        if self.separate:
            raise InputError("ridge is always fitted for each subject. Leave out model.separate.")

    def mirrored(self) -> "Ridge":
        """With its lags turned round, for a signal that comes before the sound."""
        return replace(self, tmin=-self.tmax, tmax=-self.tmin)

    def spanning(self, model: Model, network: Network, rate: float) -> "Ridge":
        """With the lags of another model, whose `network` takes `rate` frames a second.

        A receptive field that is no stated span only widens ours: a short one would flatter the model.
        """
        if isinstance(model, Ridge):
            return replace(self, tmin=model.tmin, tmax=model.tmax)
        if hasattr(model, "history") and hasattr(model, "lookahead"):
            return replace(self, tmin=-min(model.history, 2), tmax=min(model.lookahead, 2))
        history, delay = min(network.history / rate, _MOST_HISTORY), min(network.delay / rate, _MOST_DELAY)
        return replace(self, tmin=min(self.tmin, -history), tmax=max(self.tmax, delay))

    def build(self, shape: Shape) -> Network:
        return _Ridge(shape, shape.frames(-self.tmin), shape.frames(self.tmax))

    def solve(self, network: Network, shape: Shape, examples: Examples) -> dict[str, float]:
        assert isinstance(network, _Ridge)
        penalty, tuned = self._tuned(network, examples)
        others = {group: train for group, train in enumerate(examples.train) if group not in tuned}
        for group, fit in chain(tuned.items(), network.moments(others)):
            network.fit(group, fit, penalty)
        return {"penalty": penalty}

    def finish(self, network: Network, shape: Shape, examples: Examples, chosen: dict[str, float]) -> None:
        assert isinstance(network, _Ridge)
        for group, fit in network.moments(dict(enumerate(examples.development))):
            network.fit(group, fit, chosen["penalty"])

    def solve_unvalidated(self, network: Network, shape: Shape, examples: Examples) -> None:
        """`solve` and `finish`, less the maps in between, which only the validation loss needs."""
        assert isinstance(network, _Ridge)
        self.finish(network, shape, examples, {"penalty": self._tuned(network, examples)[0]})

    def _tuned(self, network: "_Ridge", examples: Examples) -> tuple[float, dict[int, Moments]]:
        """The penalty, and the training moments of the groups that chose it."""
        if self.penalty:
            return self.penalty, {}
        tuned = dict(network.moments({g: examples.train[g] for g in tuned_groups(examples, network.linear)}))
        validation = examples.validation

        def error(penalty: float) -> float:
            weights = {group: fit.solve(penalty, rough=True) for group, fit in tuned.items()}
            return sum(in_threads(lambda g: mismatch(validation[g], network.history, weights[g]), weights))

        return best_penalty(error), tuned


def tuned_groups(examples: Examples, layer: Lagged) -> list[int]:
    """The groups on which to choose a penalty: an even sample of those with both kinds of data."""
    groups = [g for g, train in enumerate(examples.train) if len(train) and len(examples.validation[g])]
    count = min(len(groups), _TUNED_GROUPS, max(1, _TUNING_BYTES // _gram_bytes(layer)))
    return [groups[index] for index in np.linspace(0, len(groups) - 1, count).astype(int)]


def group_moments(
    layer: Lagged, sets: Mapping[int, ExampleSet], history: int, recode: Recode = lambda y: y
) -> Iterator[tuple[int, Moments]]:
    """Each group's number with the moments from which `layer` is solved, a few at a time on all cores."""

    def numbered(group: int) -> tuple[int, Moments]:
        if isinstance(layer, LaggedWithPower):
            return group, layer.moments(sets[group], history, recode)
        return group, moments(sets[group], history, layer.weight.shape[3], recode)

    return in_batches(numbered, sets, _gram_bytes(layer))


def _gram_bytes(layer: Lagged) -> int:
    return 8 * layer.weight[0, 0].numel() ** 2


class _Ridge(Network):
    def __init__(self, shape: Shape, history: int, delay: int) -> None:
        super().__init__()
        self.history, self.delay = history, delay
        self.linear = Lagged(shape.groups, shape.inputs, shape.outputs, history + delay + 1)

    def moments(self, sets: Mapping[int, ExampleSet]) -> Iterator[tuple[int, Moments]]:
        return group_moments(self.linear, sets, self.history)

    def fit(self, group: int, data: Moments, penalty: float) -> None:
        data.install(data.solve(penalty), self.linear, group)

    def forward(self, x: Tensor, mix: Tensor, memory: Memory) -> Tensor:
        return self.linear(x, mix, memory)

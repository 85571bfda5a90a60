"""Linear filters that borrow strength from other subjects: each is shrunk towards one fitted on all."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eeg2speech.models.base import Examples, ExampleSet, Shape
from eeg2speech.models.lagged import Array, Moments, best_penalty, mismatch
from eeg2speech.models.lagged_power import LaggedWithPower
from eeg2speech.models.layers import Lagged
from eeg2speech.models.ridge import group_moments, tuned_groups
from eeg2speech.parallel import in_threads

_SAMPLED_EXAMPLES = 256
# The common filter has several subjects' data, so it needs less of a penalty than each of theirs.
_COMMON_PENALTY = 0.3


class PooledPath:
    """Fits `layer` to the target's principal `components`, (outputs, rank), found first if they are 0.

    Groups without examples keep their filters. If there are such groups, the others are newcomers, and are
    shrunk towards the mean of the filters kept.
    """

    def __init__(self, layer: Lagged, components: Tensor, history: int, shape: Shape) -> None:
        self._layer, self._components, self._history, self._shape = layer, components, history, shape
        # As in the loss, every feature counts the same, however many rows it has.
        dims = np.array(shape.target.dims)
        self._row_weights = np.repeat(np.sqrt(dims.min() / dims), dims)[:, None]

    def solve(self, examples: Examples, penalty: float | None = None) -> dict[str, float]:
        """`Model.solve`: fit to the training data, with `penalty` or else the best on validation."""
        return {"penalty": self._fit(examples.train, examples, penalty)}

    def finish(self, examples: Examples, chosen: dict[str, float]) -> None:
        """`Model.finish`: fit again, with the validation data too."""
        self._fit(examples.development, examples, chosen["penalty"])

    def _fit(self, fitted: Sequence[ExampleSet], examples: Examples, penalty: float | None) -> float:
        sets = {group: part for group, part in enumerate(fitted) if len(part)}
        if not self._components.any():
            self._find_components(list(sets.values()))
        kept = self._kept_filters([group for group, part in enumerate(examples.development) if not len(part)])
        held = dict(self._moments({group: sets[group] for group in tuned_groups(examples, self._layer)}))
        # The others' moments are computed twice, so that memory does not grow with the number of subjects.
        others = {group: part for group, part in sets.items() if group not in held}
        penalty = penalty or self._tuned_penalty(held, examples.validation, kept)
        priors = self._priors(self._pooled(chain(held.items(), self._moments(others))), kept, penalty)
        for group, fit in chain(held.items(), self._moments(others)):
            fit.install(fit.solve(penalty, priors[self._shape.conditions[group]]), self._layer, group)
        return penalty

    def _tuned_penalty(
        self, fits: dict[int, Moments], validation: Sequence[ExampleSet], kept: dict[str, Array]
    ) -> float:
        pooled, conditions, layer = self._pooled(fits.items()), self._shape.conditions, self._layer
        score = layer.mismatch if isinstance(layer, LaggedWithPower) else mismatch

        def error(penalty: float) -> float:
            priors = self._priors(pooled, kept, penalty)
            weights = {g: fit.solve(penalty, priors[conditions[g]], rough=True) for g, fit in fits.items()}
            return sum(
                in_threads(lambda g: score(validation[g], self._history, weights[g], self._recoded), fits)
            )

        return best_penalty(error)

    def _pooled(self, fits: Iterable[tuple[int, Moments]]) -> dict[str, Moments]:
        """Summed moments for each condition: listening and speaking have opposite lags."""
        pooled: dict[str, Moments] = {}
        for group, fit in fits:
            condition = self._shape.conditions[group]
            pooled[condition] = pooled[condition] + fit if condition in pooled else fit
        return pooled

    def _priors(self, pooled: dict[str, Moments], kept: dict[str, Array], penalty: float) -> dict[str, Array]:
        return {
            c: kept[c] if c in kept else fit.solve(penalty * _COMMON_PENALTY) for c, fit in pooled.items()
        }

    def _kept_filters(self, groups: list[int]) -> dict[str, Array]:
        weights = self._layer.weight.cpu().double().permute(0, 3, 2, 1).flatten(1, 2).numpy()
        conditions = self._shape.conditions
        return {
            c: weights[[g for g in groups if conditions[g] == c]].mean(0)
            for c in {conditions[g] for g in groups}
        }

    def _moments(self, sets: Mapping[int, ExampleSet]) -> Iterator[tuple[int, Moments]]:
        return group_moments(self._layer, sets, self._history, self._recoded)

    def _recoded(self, target: NDArray[np.float32]) -> NDArray[np.float32]:
        if self._shape.target.names == ("envelope",):
            # The brain follows loudness, not amplitude: the root of an envelope is easier to learn, and
            # predicts the envelope itself better. Near the mean it is scaled to equal its argument.
            mean, scale = self._shape.target.mean[0], self._shape.target.scale[0]
            if mean > scale / 2:
                target = 2 * mean / scale * (np.sqrt(np.maximum(1 + target * scale / mean, 0)) - 1)
        return self._projection @ target

    @cached_property
    def _projection(self) -> NDArray[np.float32]:
        """From the target's rows to its components, by weighted least squares."""
        weighted = self._row_weights * self._components.cpu().numpy()
        return (np.linalg.pinv(weighted) * self._row_weights.T).astype(np.float32)

    def _find_components(self, parts: list[ExampleSet]) -> None:
        each = max(1, _SAMPLED_EXAMPLES // len(parts))
        sample = (part[i].target for part in parts for i in range(0, len(part), max(1, len(part) // each)))
        products = sum(target.astype(np.float64) @ target.T for target in sample)
        _, axes = np.linalg.eigh(self._row_weights * products * self._row_weights.T)
        first = axes[:, ::-1][:, : self._components.shape[1]]
        self._components[:] = torch.from_numpy(first / self._row_weights)

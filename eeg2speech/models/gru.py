"""The recurrent regressor of Krishna, Tran, Carnahan and Tewfik (2020), with optional attention."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from eeg2speech.errors import check_range
from eeg2speech.models.base import Examples, Model, Network, Shape
from eeg2speech.models.layers import Lagged, Memory
from eeg2speech.models.pooled import PooledPath

_WARM_UP_SECONDS = 0.5
# The linear path's seconds before the sound, and the principal components of the target that it predicts.
_HISTORY, _RANK = 0.25, 64


@dataclass(kw_only=True)
class GRU(Model):
    """A GRU of `units`, dropout, and a linear layer for each frame.

    With `shared` one trunk predicts all features; without, each has its own regressor, as in the paper.
    `attention` is how many seconds of past states each frame attends to (0: none). `lookahead` is how
    many seconds of later EEG an output may use, since a listener's response follows the sound.
    """

    predicts: ClassVar[str] = "all"
    takes: ClassVar[str] = "statistics"

    units: int = 128
    dropout: float = 0.2
    shared: bool = True
    attention: float = 0.0
    lookahead: float = 0.25
    epochs: int = 40
    learning_rate: float = 3e-3
    schedule: Literal["constant", "cosine"] = "cosine"
    batch_size: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("model.units", self.units, 1)
        check_range("model.dropout", self.dropout, 0, 0.95)
        check_range("model.attention", self.attention, 0, 10)
        check_range("model.lookahead", self.lookahead, 0, 10)

    def build(self, shape: Shape) -> Network:
        return _GRU(self, shape)


@dataclass(kw_only=True)
class ResidualGRU(GRU):
    """A GRU that corrects a linear filter of the signal, which is solved exactly for each subject.

    A GRU alone does not know whose signal it has, and learns a filter over many lags slowly, so on little
    data it stays below ridge. With `separate` there is no linear path.
    """

    takes: ClassVar[str] = "signal"
    reported_as: ClassVar[str | None] = "gru"

    def build(self, shape: Shape) -> Network:
        return super().build(shape) if self.separate else _ResidualGRU(self, shape)

    def solve(self, network: Network, shape: Shape, examples: Examples) -> dict[str, float]:
        return network.path(shape).solve(examples) if isinstance(network, _ResidualGRU) else {}

    def finish(self, network: Network, shape: Shape, examples: Examples, chosen: dict[str, float]) -> None:
        if isinstance(network, _ResidualGRU):
            network.path(shape).finish(examples, chosen)


class _GRU(Network):
    def __init__(self, settings: GRU, shape: Shape) -> None:
        super().__init__()
        sizes = [shape.outputs] if settings.shared else shape.target.dims
        self.regressors = nn.ModuleList(_Regressor(settings, shape, outputs) for outputs in sizes)
        self.delay, self.history = shape.frames(settings.lookahead), shape.frames(_WARM_UP_SECONDS)

    def forward(self, x: Tensor, mix: Tensor, memory: Memory) -> Tensor:
        return torch.cat([regressor(x, memory) for regressor in self.regressors], dim=1)


class _ResidualGRU(_GRU):
    personal = ("linear.weight", "linear.bias")
    components: Tensor

    def __init__(self, settings: GRU, shape: Shape) -> None:
        rank = min(_RANK, shape.outputs)
        super().__init__(settings, replace(shape, inputs=shape.inputs + rank))
        self.linear = Lagged(shape.groups, shape.inputs, rank, shape.frames(_HISTORY) + self.delay + 1)
        self.register_buffer("components", torch.zeros(shape.outputs, rank))
        # Training starts from the linear solution itself.
        for name, tensor in self.regressors.named_parameters():
            if ".dense." in name:
                nn.init.zeros_(tensor)

    def path(self, shape: Shape) -> PooledPath:
        return PooledPath(self.linear, self.components, shape.frames(_HISTORY), shape)

    def forward(self, x: Tensor, mix: Tensor, memory: Memory) -> Tensor:
        linear = self.linear(x, mix, memory)
        both = torch.cat([x, linear], dim=1)
        return self.components @ linear + super().forward(both, mix, memory)


class _Regressor(nn.Module):
    def __init__(self, settings: GRU, shape: Shape, outputs: int) -> None:
        super().__init__()
        self.gru = nn.GRU(shape.inputs, settings.units, batch_first=True)
        span = shape.frames(settings.attention)
        self.attention = _Attention(settings.units, span) if span else None
        self.dropout = nn.Dropout(settings.dropout)
        self.dense = nn.Linear(settings.units * (2 if span else 1), outputs)

    def forward(self, x: Tensor, memory: Memory) -> Tensor:
        states, last = self.gru(x.transpose(1, 2), memory.recall(x, 1, x.shape[0], self.gru.hidden_size))
        memory.kept.append(last)
        if self.attention is not None:
            states = torch.cat([states, self.attention(states, memory)], dim=2)
        return self.dense(self.dropout(states)).transpose(1, 2)


class _Attention(nn.Module):
    """Multiplicative attention over the last `span` states, with a learnt preference for each lag."""

    def __init__(self, units: int, span: int) -> None:
        super().__init__()
        self.query = nn.Linear(units, units, bias=False)
        self.preference = nn.Parameter(torch.zeros(span))

    def forward(self, states: Tensor, memory: Memory) -> Tensor:
        span, device = len(self.preference), states.device
        past = memory.extend(states.transpose(1, 2), span - 1).transpose(1, 2)
        windows = past[
            :, torch.arange(states.shape[1], device=device)[:, None] + torch.arange(span, device=device)
        ]
        scores = (windows @ self.query(states)[..., None]).squeeze(3) / states.shape[2] ** 0.5
        return ((scores + self.preference).softmax(dim=2)[:, :, None] @ windows).squeeze(2)

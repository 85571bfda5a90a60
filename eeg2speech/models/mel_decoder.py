"""The lean decoder: a linear filter for each subject, solved exactly, and a small shared network on top."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from eeg2speech.errors import InputError, check_range
from eeg2speech.models.base import Examples, Loss, Model, Network, Shape
from eeg2speech.models.lagged_power import LaggedWithPower
from eeg2speech.models.layers import CausalConv, Lagged, Memory, personal
from eeg2speech.models.pooled import PooledPath


@dataclass(kw_only=True)
class MelDecoder(Model):
    """Predicts a log-mel spectrogram, an envelope or acoustic features, and can run live.

    The linear path spans `history` seconds before the sound to `lookahead` seconds after it, and predicts
    the target's first `rank` principal components. Each subject's filter is shrunk towards one that is
    fitted on everybody, by `penalty` (None: chosen on validation). The residual network has `blocks`
    dilated convolutions of `width`; it sees the linear path and `spatial` mixtures of the subject's channels.

    Unless `power` is 0, the linear path also sees each channel's log power over the last so many seconds of
    its span.
    """

    live: ClassVar[bool] = True

    history: float = 0.25
    lookahead: float = 0.25
    power: float = 0.0
    rank: int = 32
    penalty: float | None = None
    spatial: int = 16
    width: int = 96
    blocks: int = 3
    dropout: float = 0.1
    channel_dropout: float = 0.1
    loss: Loss = "pearson_l1"
    epochs: int = 12
    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    schedule: Literal["constant", "cosine"] = "cosine"
    clamp: float | None = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("rank", "spatial", "width", "blocks"):
            check_range(f"model.{key}", getattr(self, key), 1)
        for key, most in {"history": 2, "lookahead": 2, "dropout": 0.95, "channel_dropout": 0.95}.items():
            check_range(f"model.{key}", getattr(self, key), 0, most)
        check_range("model.power", self.power, 0, self.history + self.lookahead)
        check_range("model.penalty", 1 if self.penalty is None else self.penalty, 1e-9)
        if self.separate:
            raise InputError("mel_decoder shares what it learns among subjects. Leave out model.separate.")

    def build(self, shape: Shape) -> Network:
        return _MelDecoder(self, shape)

    def solve(self, network: Network, shape: Shape, examples: Examples) -> dict[str, float]:
        return self._path(network, shape).solve(examples, self.penalty)

    def finish(self, network: Network, shape: Shape, examples: Examples, chosen: dict[str, float]) -> None:
        self._path(network, shape).finish(examples, chosen)

    def _path(self, network: Network, shape: Shape) -> PooledPath:
        assert isinstance(network, _MelDecoder)
        return PooledPath(network.linear, network.components, shape.frames(self.history), shape)


class _MelDecoder(Network):
    personal = ("linear.weight", "linear.bias", "spatial")
    components: Tensor

    def __init__(self, settings: MelDecoder, shape: Shape) -> None:
        super().__init__()
        rank, width = min(settings.rank, shape.outputs), settings.width
        self.delay, history = shape.frames(settings.lookahead), shape.frames(settings.history)
        sizes = (shape.groups, shape.inputs, rank, history + self.delay + 1)
        window = max(1, shape.frames(settings.power))
        self.linear = LaggedWithPower(*sizes, window) if settings.power else Lagged(*sizes)
        self.register_buffer("components", torch.zeros(shape.outputs, rank))
        # All subjects start alike, so that the mean of their layers still suits a stranger.
        start = torch.randn(settings.spatial, shape.inputs) / shape.inputs**0.5
        self.spatial = nn.Parameter(start.repeat(shape.groups, 1, 1))
        self.channel_dropout = nn.Dropout1d(settings.channel_dropout)
        self.entry = nn.Conv1d(rank + settings.spatial, width, 1)
        self.blocks = nn.ModuleList(
            CausalConv(width, width, 3, dilation=3**n) for n in range(settings.blocks)
        )
        self.dropout = nn.Dropout1d(settings.dropout)
        self.exit = nn.Conv1d(width, shape.outputs, 1)
        # Training starts from the linear solution itself.
        for tensor in self.exit.parameters():
            nn.init.zeros_(tensor)
        self.history = history + 3**settings.blocks - 1

    def forward(self, x: Tensor, mix: Tensor, memory: Memory) -> Tensor:
        linear = self.linear(x, mix, memory)
        spatial = personal(self.spatial, mix) @ self.channel_dropout(x)
        hidden = self.entry(torch.cat([linear, spatial], dim=1))
        for block in self.blocks:
            hidden = hidden + block(self.dropout(nn.functional.gelu(hidden)), memory)
        return self.components @ linear + self.exit(nn.functional.gelu(hidden))

"""The best offline speech decoder: Conformer blocks around a bidirectional LSTM."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, glu, interpolate, scaled_dot_product_attention, silu

from eeg2speech.errors import check_range
from eeg2speech.models.base import Examples, Loss, Network, Shape
from eeg2speech.models.layers import personal
from eeg2speech.models.offline import OfflineModel
from eeg2speech.models.units import SpeechUnits

# The blocks run at about this many frames a second.
_INNER_RATE = 50
# Inputs are extended to a multiple of this, because a CPU prepares its kernels anew for each length.
_LENGTH_STEP = 32
# Each attention head prefers the frames near an offset from its own: the offset, and the cost of a frame
# away from it. So no positions need be learnt (as in ALiBi), which a few sentences could not teach.
_HEADS = ((-3.0, 0.4), (3.0, 0.4), (0.0, 0.15), (0.0, 0.05))
# Frames, at most, of one masked stretch, and the frames that `masks` counts them in.
_MASK, _MASKS_IN = 10, 100


@dataclass(kw_only=True)
class Conformer(OfflineModel):
    """The mean of `members` networks. Each has `blocks` of `width`, then `recurrent` LSTM layers of `units`
    each way, and a block without attention.

    In training, input and target are played up to `tempo` faster or slower, and each input row gets a random
    `gain` and offset, and white `noise`. About `masks` short stretches in 100 frames are blanked. For a
    log-mel, the network also learns to tell which of `clusters` speech units each frame is, with the weight
    `unit_loss`.
    """

    stops_early: ClassVar[bool] = False

    members: int = 4
    width: int = 160
    blocks: int = 2
    recurrent: int = 1
    units: int = 128
    kernel: int = 7
    dropout: float = 0.15
    tempo: float = 0.15
    gain: float = 0.15
    noise: float = 0.1
    masks: float = 2.0
    clusters: int = 100
    unit_loss: float = 0.25
    loss: Loss = "l1_stoi"
    epochs: int = 100
    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    schedule: Literal["constant", "cosine"] = "cosine"
    batch_size: int = 8
    crop: float | None = 4.0
    clamp: float | None = 8.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for key, least in {
            "members": 1,
            "width": 1,
            "blocks": 0,
            "recurrent": 0,
            "units": 1,
            "kernel": 1,
            "clusters": 0,
        }.items():
            check_range(f"model.{key}", getattr(self, key), least)
        for key in ("dropout", "tempo", "gain", "noise", "unit_loss"):
            check_range(f"model.{key}", getattr(self, key), 0, 0.95)
        check_range("model.masks", self.masks, 0, 10)

    def module(self, shape: Shape) -> nn.Module:
        return ConformerEnsemble(self, shape)

    def solve(self, network: Network, shape: Shape, examples: Examples) -> dict[str, float]:
        for units in _units(network):
            units.fit([part for part in examples.train if len(part)])
        return {}

    def auxiliary_loss(self, network: Network, rows: Tensor, target: Tensor) -> Tensor:
        return -self.unit_loss * (rows.float().log_softmax(dim=1) * _units(network)[0](target)).sum(1).mean(1)

    def augmented(self, inputs: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        factor = 1 + self.tempo * (2 * torch.rand(()).item() - 1)
        frames = max(1, round(inputs.shape[2] * factor))
        if self.tempo:
            inputs, target = (interpolate(x, frames, mode="linear") for x in (inputs, target))
        gain, offset = self.gain * torch.randn(2, *inputs.shape[:2], 1, device=inputs.device)
        inputs = inputs * gain.exp() + offset + self.noise * torch.randn_like(inputs)
        count = round(self.masks * inputs.shape[2] / _MASKS_IN)
        start, length = torch.rand(2, len(inputs), count, 1, device=inputs.device)
        since = torch.arange(inputs.shape[2], device=inputs.device) - start * inputs.shape[2]
        return inputs * ~((since >= 0) & (since < length * _MASK)).any(dim=1, keepdim=True), target


def _units(network: Network) -> list[SpeechUnits]:
    return [module for module in network.modules() if isinstance(module, SpeechUnits)]


class ConformerEnsemble(nn.Module):
    """The mean of its members. In training their outputs follow each other in the batch, to learn apart."""

    def __init__(self, settings: Conformer, shape: Shape) -> None:
        super().__init__()
        clusters = settings.clusters if shape.target.names == ("mel",) else 0
        self.units = SpeechUnits(clusters, shape.outputs, shape.rate) if clusters else None
        self.members = nn.ModuleList(ConformerNet(settings, shape, clusters) for _ in range(settings.members))
        self.personal = tuple(f"members.{number}.subjects" for number in range(settings.members))

    def forward(self, x: Tensor, mix: Tensor) -> Tensor:
        outputs = [member(x, mix) for member in self.members]
        return torch.cat(outputs) if self.training else torch.stack(outputs).mean(dim=0)


class ConformerNet(nn.Module):
    """(batch, inputs, time) to (batch, outputs, time). `mix` weighs the subjects' input corrections.

    In training, the logits of `clusters` speech units follow the outputs.
    """

    def __init__(self, settings: Conformer, shape: Shape, clusters: int) -> None:
        super().__init__()
        width, inputs, self.stride = settings.width, shape.inputs, max(1, round(shape.rate / _INNER_RATE))
        self.subjects = nn.Parameter(torch.zeros(shape.groups, inputs, inputs))
        self.entry = _Convolution(inputs, width, 2 * self.stride + 1, self.stride)
        self.second, self.dropout = _Convolution(width, width, 3), _Dropout(settings.dropout)
        self.blocks = nn.Sequential(
            *(
                nn.Sequential(
                    _Attention(width, settings.dropout), _Block(width, settings.kernel, settings.dropout)
                )
                for _ in range(settings.blocks)
            ),
            *(_Recurrent(width, settings.units, settings.dropout) for _ in range(settings.recurrent)),
        )
        self.exit = nn.Sequential(
            _Block(width, settings.kernel, settings.dropout / 3),
            _Convolution(width, shape.outputs * self.stride),
        )
        self.classifier = (
            nn.Sequential(nn.LayerNorm(width), _Convolution(width, clusters)) if clusters else None
        )

    def forward(self, x: Tensor, mix: Tensor) -> Tensor:
        length = (x.shape[2] + _LENGTH_STEP - 1) // _LENGTH_STEP * _LENGTH_STEP
        extended = x[:, :, torch.arange(length, device=x.device).clamp(max=x.shape[2] - 1)]
        hidden = self.entry((extended + personal(self.subjects, mix) @ extended).transpose(1, 2))
        hidden = self.blocks(hidden + self.second(self.dropout(gelu(hidden))))
        output = self.exit(hidden)
        output = output.reshape(x.shape[0], -1, output.shape[2] // self.stride)
        if self.training and self.classifier is not None:
            output = torch.cat([output, self.classifier(hidden).repeat_interleave(self.stride, dim=1)], dim=2)
        return output.transpose(1, 2)[:, :, : x.shape[2]]


class _Convolution(nn.Conv2d):
    """Over time, on (batch, time, channels).

    As a 2-d convolution with channels last it needs no transposition, and on a CPU it is up to three times as
    fast as `nn.Linear` or `nn.Conv1d`.
    """

    def __init__(self, inputs: int, outputs: int, kernel: int = 1, stride: int = 1, groups: int = 1) -> None:
        super().__init__(inputs, outputs, (1, kernel | 1), (1, stride), (0, kernel // 2), groups=groups)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(x[:, None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[:, 0]


class _Dropout(nn.Dropout):
    """On a CPU, uniform numbers are drawn much faster than `nn.Dropout`'s Bernoulli ones."""

    def forward(self, x: Tensor) -> Tensor:
        if not (self.training and self.p and x.is_cpu):
            return super().forward(x)
        return x * ((torch.rand_like(x) >= self.p) / (1 - self.p))


class _Attention(nn.Module):
    """Residual self-attention, on (batch, time, channels)."""

    heads: Tensor

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.size = max(1, width // len(_HEADS))
        self.norm, self.dropout = nn.LayerNorm(width), _Dropout(dropout)
        self.projection = _Convolution(width, 3 * len(_HEADS) * self.size)
        self.mixing = _Convolution(len(_HEADS) * self.size, width)
        self.register_buffer("heads", torch.tensor(_HEADS).T[:, :, None, None].clone(), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        parts = self.projection(self.norm(x)).reshape(x.shape[0], -1, 3, len(_HEADS), self.size)
        query, key, value = parts.permute(2, 0, 3, 1, 4).unbind()
        times = torch.arange(x.shape[1], device=x.device)
        bias = -(times - times[:, None] - self.heads[0]).abs() * self.heads[1]
        attended = scaled_dot_product_attention(query, key, value, bias[None].to(query.dtype))
        return x + self.dropout(self.mixing(attended.transpose(1, 2).flatten(2)))


class _Block(nn.Module):
    """The convolution module and the feed-forward module of Gulati and others (2020), each residual."""

    def __init__(self, width: int, kernel: int, dropout: float) -> None:
        super().__init__()
        self.norms, self.dropout = nn.ModuleList(nn.LayerNorm(width) for _ in range(3)), _Dropout(dropout)
        self.gate, self.depthwise = (
            _Convolution(width, 2 * width),
            _Convolution(width, width, kernel, 1, width),
        )
        self.mixing = _Convolution(width, width)
        self.widen, self.narrow = _Convolution(width, 2 * width), _Convolution(2 * width, width)

    def forward(self, x: Tensor) -> Tensor:
        hidden = self.depthwise(glu(self.gate(self.norms[0](x))))
        x = x + self.dropout(self.mixing(silu(self.norms[1](hidden))))
        return x + self.dropout(self.narrow(silu(self.widen(self.norms[2](x)))))


class _Recurrent(nn.Module):
    def __init__(self, width: int, units: int, dropout: float) -> None:
        super().__init__()
        self.norm, self.dropout = nn.LayerNorm(width), _Dropout(dropout)
        self.lstm = nn.LSTM(width, units, batch_first=True, bidirectional=True)
        self.mixing = _Convolution(2 * units, width)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.mixing(self.dropout(self.lstm(self.dropout(self.norm(x)))[0]))

"""EEGNet (Lawhern and others, 2018): a compact convolutional classifier of epochs."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from torch import Tensor, nn

from eeg2speech.errors import check_range
from eeg2speech.models.base import Network, Shape
from eeg2speech.models.classifier import Classifier
from eeg2speech.models.csp_lda import check_signal
from eeg2speech.models.layers import Memory

# Frames a second after each pooling, which at 128 Hz are the published factors of 4 and 8.
_POOLED_RATES = (32, 4)


@dataclass(kw_only=True)
class EEGNet(Classifier):
    """`filters` temporal filters of `kernel` seconds, `depth` spatial ones for each, and a separable layer.

    Lengths are in seconds, so the network keeps its shape at any rate. `weight_decay` stands in for the
    published limits on the weights' norms.
    """

    # On a few dozen trials an epoch is one step, and the validation loss stays level for the first ten.
    stops_early: ClassVar[bool] = False

    filters: int = 8
    depth: int = 2
    kernel: float = 0.5
    dropout: float = 0.25
    epochs: int = 60
    learning_rate: float = 0.005
    weight_decay: float = 0.05
    schedule: Literal["constant", "cosine"] = "cosine"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("model.filters", self.filters, 1)
        check_range("model.depth", self.depth, 1)
        check_range("model.kernel", self.kernel, 0.001, 10)
        check_range("model.dropout", self.dropout, 0, 0.95)

    def build(self, shape: Shape) -> Network:
        check_signal(shape, "eegnet")
        return _EEGNet(self, shape)


class _EEGNet(Network):
    def __init__(self, model: EEGNet, shape: Shape) -> None:
        super().__init__()
        maps, taps = model.filters * model.depth, shape.frames(model.kernel) | 1
        first = max(1, min(round(shape.rate / _POOLED_RATES[0]), shape.length // 2))
        second = min(_POOLED_RATES[0] // _POOLED_RATES[1], shape.length // first)
        # The spatial and temporal filters are linear and commute; in this order, few signals are convolved.
        self.spatial = nn.Conv1d(shape.inputs, maps, 1, bias=False)
        self.temporal = nn.Conv1d(
            model.filters, model.filters, taps, padding=taps // 2, groups=model.filters, bias=False
        )
        self.rest = nn.Sequential(
            *(nn.BatchNorm1d(maps), nn.ELU(), nn.AvgPool1d(first), nn.Dropout(model.dropout)),
            nn.Conv1d(maps, maps, 17, padding=8, groups=maps, bias=False),
            nn.Conv1d(maps, maps, 1, bias=False),
            *(nn.BatchNorm1d(maps), nn.ELU(), nn.AvgPool1d(second), nn.Dropout(model.dropout)),
            nn.Flatten(),
            nn.Linear(maps * (shape.length // first // second), shape.outputs),
        )

    def forward(self, x: Tensor, mix: Tensor, memory: Memory) -> Tensor:
        maps = self.spatial(x)
        filtered = self.temporal(maps.reshape(-1, self.temporal.in_channels, x.shape[2]))
        return self.rest(filtered.reshape(maps.shape)).log_softmax(dim=1)[..., None]

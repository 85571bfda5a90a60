"""A decoder with its loss. It imports no Lightning, which a model with a closed form never needs."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eeg2speech.components import several
from eeg2speech.errors import InputError
from eeg2speech.models.adapters import evaluating
from eeg2speech.models.layers import Memory
from eeg2speech.training.batches import Batch
from eeg2speech.training.checkpoint import ORIGIN
from eeg2speech.training.decoder import Decoder
from eeg2speech.training.losses import Criterion
from eeg2speech.training.optimization import Components
from eeg2speech.training.progress import PROGRESS, Progress


class Objective(nn.Module):
    """The loss of a batch and of the validation set, and the fit's `progress`. `DecoderModule` extends it."""

    def __init__(self, decoder: Decoder, components: Components | None = None) -> None:
        super().__init__()
        self.decoder, self.network, self.progress = decoder, decoder.network, Progress()
        self.components = components or Components()
        self.criterion = Criterion(decoder.model.loss, decoder.target)
        offered = {"sfreq": decoder.frontend.rate}
        self.augment = nn.Sequential(*several(self.components.augment, "augment", nn.Module, **offered))
        self.origin: dict[str, Any] = {}
        # A function and no submodule, so that compiling leaves the names of the weights alone.
        self._compiled: Callable[..., Tensor] | None = None

    def forward(self, x: Tensor, mix: Tensor | None = None) -> Tensor:
        """The network's output for scaled input. `mix` weighs the subjects; None is the average subject."""
        if mix is None:
            mix = x.new_full((len(x), len(self.decoder.groups)), 1 / len(self.decoder.groups))
        return (self._compiled or self.network)(x, mix, Memory())

    def outputs(self, batch: Batch) -> Tensor:
        """The network's output at each frame of the batch's targets."""
        frames, up = batch.target.shape[2], self.decoder.upsampling
        if self.network.window and len(lengths := batch.lengths.unique().tolist()) > 1:
            # A network that looks ahead must not see padding.
            output = torch.zeros_like(batch.target)
            for length in lengths:
                rows = batch.lengths == length
                found = self(batch.inputs[rows, :, : -(-length // up)], batch.mix[rows])
                output[rows, :, :length] = found[:, :, :length].to(output.dtype)
            return output
        output = self(batch.inputs, batch.mix)
        if not (self.network.history or self.network.delay) and output.shape[2] == frames:
            return output
        first = (batch.leads + self.network.delay) * up
        index = (first[:, None] + torch.arange(frames, device=output.device)).clamp(max=output.shape[2] - 1)
        return output.gather(2, index[:, None].expand(-1, output.shape[1], -1))

    def loss(self, batch: Batch) -> Tensor:
        """This part's share of the loss of its whole batch."""
        if not len(batch.inputs):
            return torch.zeros((), device=batch.inputs.device, requires_grad=True)
        output, rows = self.outputs(batch), batch.target.shape[1]
        if (members := len(output) // len(batch.target)) > 1:
            # An ensemble in training gives the whole batch once for each member.
            target, lengths, weights = (
                torch.cat([part] * members) for part in (batch.target, batch.lengths, batch.weights / members)
            )
            batch = batch._replace(target=target, lengths=lengths, weights=weights)
        if output.shape[1] == rows:
            return (self.criterion(output, batch.target, batch.lengths) * batch.weights).sum()
        losses = self.criterion(output[:, :rows], batch.target, batch.lengths)
        losses = losses + self.decoder.model.auxiliary_loss(self.network, output[:, rows:], batch.target)
        return (losses * batch.weights).sum()

    @torch.no_grad()
    def validation_loss(self, batches: Iterable[Batch]) -> float:
        """The same as a Trainer's validation gives, without one."""
        self.criterion.build()
        sums = np.zeros(2)
        with evaluating(self):
            for batch in batches:
                sums += self._weighted(batch.to(self.decoder.device))
                self._checked(torch.tensor(sums[0]), "validation", batch)
        return float(np.float32(sums[0]) / np.float32(sums[1]))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.progress, self.origin = Progress(**checkpoint.get(PROGRESS, {})), checkpoint.get(ORIGIN, {})

    def _weighted(self, batch: Batch) -> tuple[float, float]:
        """The part's loss times frames, and its frames."""
        return float(self.loss(batch).detach()) * batch.frames, float(batch.weights.sum()) * batch.frames

    def _is_half(self) -> bool:
        return False

    def _checked(self, loss: Tensor, part: str, batch: Batch | None) -> float:
        """The loss as a number. One that is not finite is an error, with the likeliest cause."""
        if math.isfinite(value := loss.item()):
            return value
        steps, rate = self.progress.step, self.decoder.model.learning_rate
        if batch and not (batch.inputs.isfinite().all() and batch.target.isfinite().all()):
            what = "target" if batch.inputs.isfinite().all() else "EEG"
            cause = f"the {what} holds NaN or infinite values. Look at the files with `eeg2speech inspect`."
        elif steps == 0:
            cause = "the untrained network gives it on finite input. Check the model's forward and its loss."
        elif self._is_half():
            cause = (
                "values outgrew half precision. Set trainer.precision=bf16 or full, or lower "
                f"model.learning_rate from {rate:g}."
            )
        else:
            cause = f"training diverged. Lower model.learning_rate from {rate:g}, or set model.clamp=5."
        raise InputError(f"the {part} loss became {value} after {steps} steps: {cause}")

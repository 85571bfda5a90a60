"""Pitch from a recording into a folder, or from a live source as it plays."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from eeg2speech.arm.chain import Chain, Stages
from eeg2speech.arm.elbow import STEP
from eeg2speech.arm.folder import check_folder, write_folder
from eeg2speech.arm.regressor import Regressor
from eeg2speech.arm.settings import Settings
from eeg2speech.arm.voices import RATE
from eeg2speech.errors import InputError, check_range
from eeg2speech.io.channels import Missing, pick
from eeg2speech.io.output import check_file_free
from eeg2speech.io.progress import progress_bar
from eeg2speech.io.read import ReadOptions, check_finite, check_scale, open_recording
from eeg2speech.preprocess.filters import apply_filter
from eeg2speech.preprocess.resample import resample_recording
from eeg2speech.runs.load import chosen_mix, load_model
from eeg2speech.runs.trace import trace
from eeg2speech.runtime.bundle import Layout
from eeg2speech.runtime.graph import INPUTS, OUTPUTS, open_session
from eeg2speech.runtime.sinks import open_sink
from eeg2speech.runtime.sources import Source, open_source
from eeg2speech.runtime.status import StatusLine
from eeg2speech.runtime.windows import WindowStream
from eeg2speech.training.decoder import Decoder

log = logging.getLogger(__name__)

Array = NDArray[np.float32]


@dataclass(frozen=True)
class Reading:
    """The recording's subject, how many `seconds` to take, and how to read it. `missing` is for files."""

    subject: str | None = None
    seconds: float | None = None
    missing: Missing = "error"
    options: ReadOptions = field(default_factory=ReadOptions)


class Player:
    """Raw EEG to every stage of the chain, in pieces of any length. The stages begin `start` seconds in."""

    def __init__(self, decoder: Decoder, mix: Array, settings: Settings) -> None:
        frontend = decoder.frontend
        self._chain = Chain(decoder.target.classes, settings, frontend.rate)
        self._classify = _classifier(decoder, mix)
        self._windows = WindowStream(frontend, mix, self._chain.stride)
        self.window = (frontend.length or 0) / frontend.rate
        self.start = max(round(self.window / STEP) - 1, 0) * STEP

    def push(self, eeg: Array) -> Stages:
        """`eeg` is (channels, time) in volts, with the model's channels and rate."""
        return self._stages(self._windows.push(eeg)[1])

    def flush(self) -> Stages:
        """What was waiting for later samples."""
        return self._stages(self._windows.flush()[1])

    @torch.inference_mode()
    def _stages(self, windows: Array) -> Stages:
        return self._chain.push(self._classify(windows) if len(windows) else windows)


def _classifier(decoder: Decoder, mix: Array) -> Callable[[Array], Array]:
    """`Decoder.classify`. On a live chunk's two windows, onnxruntime runs the regressor far sooner."""
    if type(decoder.model) is not Regressor or decoder.device.type != "cpu":
        return lambda windows: decoder.classify(windows, mix)
    shape = decoder.shape
    graph, size = trace(decoder.network, shape, Layout(shape.inputs, shape.outputs, 0, shape.length, 0, 1))
    session, others = open_session(graph), (mix[None], np.zeros(size, np.float32))

    def classify(windows: Array) -> Array:
        inputs = (
            dict(zip(INPUTS, (x[None], *others), strict=True)) for x in decoder.frontend.epochs(windows)
        )
        logits = np.array([session.run(OUTPUTS[:1], given)[0][0, :, 0] for given in inputs])
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)

    return classify


def pitch_file(
    model: Path,
    path: Path,
    out: Path,
    settings: Settings | None = None,
    reading: Reading | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write pitch.wav, pitch.csv and index.html for a recording to the folder `out`."""
    settings, reading = settings or Settings(), reading or Reading()
    if _is_sound(str(out)):
        raise InputError(f"out={out} is for live use, with source=. With input=, give out= a folder.")
    check_folder(out, overwrite, model, path)
    decoder, mix = _loaded(model, reading)
    # Filtered here, whole, so that a model with zero-phase filters works too.
    frontend, decoder.frontend = decoder.frontend, replace(decoder.frontend, sections=np.zeros((0, 6)))
    player = Player(decoder, mix, settings)
    file = open_recording(path, (reading.options or ReadOptions()).wanting(frontend.channels))
    if reading.seconds is not None:
        check_range("seconds", reading.seconds, STEP)
    recording = file.read(0, None if reading.seconds is None else round(reading.seconds * file.sfreq))
    if recording.duration < player.window + 2 / file.sfreq:
        raise InputError(f"{path} gives {recording.duration:g} s. The model needs over {player.window:g} s.")
    recording = pick(recording, frontend.channels, reading.missing)
    check_finite(recording)
    check_scale(recording)
    if file.sfreq != frontend.sfreq:
        log.warning("%s is resampled from %g Hz to the model's %g Hz.", path, file.sfreq, frontend.sfreq)
    eeg = resample_recording(recording.signal, file.sfreq, frontend.sfreq)
    eeg, size = apply_filter(eeg, frontend.sections, frontend.causal), round(frontend.sfreq)
    seconds = progress_bar(range(0, eeg.shape[1], size), "decoding", unit="s")
    pieces = _played(player, (eeg[:, first : first + size] for first in seconds))
    write_folder(out, pieces, player.start, settings, str(path), str(model), decoder.simulated)


def pitch_live(
    model: Path,
    address: str,
    out: str = "speakers",
    settings: Settings | None = None,
    reading: Reading | None = None,
    *,
    realtime: bool = True,
    overwrite: bool = False,
) -> None:
    """Play `lsl:NAME` or a replayed file until it ends or Ctrl-C, to a sink (see `open_sink`) or a folder."""
    settings, reading = settings or Settings(), reading or Reading()
    if reading.missing != "error":
        raise InputError("missing=interpolate needs the whole recording. Give it as input=.")
    if not _is_sound(out):
        check_folder(Path(out), overwrite, model, Path(address))
    elif Path(out).suffix.lower() == ".wav":
        check_file_free(Path(out), overwrite)
    decoder, mix = _loaded(model, reading)
    player, frontend = Player(decoder, mix, settings), decoder.frontend
    with open_source(
        address,
        channels=frontend.channels,
        realtime=realtime,
        seconds=reading.seconds,
        sfreq=reading.options.sfreq,
        unit=reading.options.unit,
        stream=reading.options.stream,
    ) as source:
        source.check(frontend.sfreq)
        pieces = _watched(source, _played(player, source))
        if not _is_sound(out):
            write_folder(
                Path(out), pieces, player.start, settings, source.name, str(model), decoder.simulated
            )
            return
        with open_sink(out, RATE, overwrite=overwrite, realtime=source.realtime) as sink:
            # A file keeps the EEG's clock; on speakers the silence has already passed.
            if Path(out).suffix.lower() == ".wav":
                sink.write(np.zeros(round(player.start * RATE)))
            for piece in pieces:
                sink.write(piece.audio)


def _loaded(model: Path, reading: Reading) -> tuple[Decoder, Array]:
    decoder = load_model(model)
    if decoder.simulated:
        log.info("The model was trained on simulated data. %s", decoder.simulated)
    return decoder, chosen_mix(model, decoder, reading.subject, None)


def _played(player: Player, chunks: Iterable[Array]) -> Iterator[Stages]:
    yield from map(player.push, chunks)
    yield player.flush()


def _watched(source: Source, pieces: Iterable[Stages]) -> Iterator[Stages]:
    with StatusLine(source.health, source.sfreq) as status:
        shown = ""
        for piece in pieces:
            if len(piece.pitch):
                shown = (
                    f"activation {piece.activation[-1]:.2f}, {piece.angle[-1]:.0f}°, {piece.pitch[-1]:.0f} Hz"
                )
            yield piece
            status.update(shown)


def _is_sound(out: str) -> bool:
    is_file = Path(out).suffix.lower() in (".wav", ".flac", ".mp3", ".ogg")
    return is_file or out.partition(":")[0] in ("speakers", "lsl")

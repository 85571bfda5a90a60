"""Running live.onnx, and comparing it with the Python runtime."""

import numpy as np
from numpy.typing import NDArray

from eeg2speech.live_graph.build import EEG, LiveLayout
from eeg2speech.live_graph.builder import STATE
from eeg2speech.runtime.bundle import Bundle
from eeg2speech.runtime.frames import FrameStream
from eeg2speech.runtime.graph import Graph, open_session
from eeg2speech.runtime.intake import held, largest_sample
from eeg2speech.runtime.stages import Sound, Values

Array = NDArray[np.float32]

# Of the output's RMS. A linear decoder and the vocoder each magnify the rounding of float32.
TOLERANCE = 0.01

_SECONDS = 2.0
_LEAST_LOG = -60.0


def run(content: bytes, eeg: Array) -> Array:
    """The graph's output for each whole hop of `eeg`, (channels, time), stacked on a new first axis."""
    session = open_session(content)
    (_, hop), size = (value.shape for value in session.get_inputs())
    state, outputs = np.zeros(size, np.float32), []
    for start in range(0, eeg.shape[1] - hop + 1, hop):
        output, state = session.run(None, {EEG: eeg[:, start : start + hop], STATE: state})
        outputs.append(output)
    return np.array(outputs)


def difference(bundle: Bundle, content: bytes, live: LiveLayout) -> float:
    """The RMS of the graph's difference from a stream, over that of the stream's output.

    The input is noise of the size of the training data, with electrode offsets and a few NaN. A classifier's
    log-probabilities are compared, since its probabilities may all be 0 or 1.
    """
    frontend, target, mix, graph = bundle.frontend, bundle.target, bundle.default_mix(), Graph(bundle)
    eeg = _noise(bundle, _SECONDS + live.delay + (frontend.length or 0) / frontend.rate, live.hop)
    found = run(content, eeg)
    eeg = held(eeg, np.abs(eeg) < largest_sample(frontend), np.zeros(len(eeg), np.float32))
    inputs = frontend.scaled(FrameStream(frontend, mix).push(eeg), mix)
    if frontend.length is not None:
        frames = round(live.hop * frontend.rate / frontend.sfreq)
        ends = np.arange(1, len(found) + 1) * frames - live.delay_steps
        full = ends >= frontend.length
        windows = frontend.epochs(np.array([inputs[:, end - frontend.length : end] for end in ends[full]]))
        logits = np.array([graph(window, mix, graph.start())[0][:, 0] for window in windows])
        wanted = (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).clip(_LEAST_LOG)
        found = np.log(found[full].clip(np.exp(_LEAST_LOG)))
    else:
        wanted = Values(graph, target, mix).push(inputs)
        found = np.concatenate(list(found), axis=-1)[..., live.delay_steps :]
        wanted = (Sound(target).push(wanted) if target.is_audible else wanted)[..., : found.shape[-1]]
        if not target.is_audible:
            found, wanted = target.standardised(found), target.standardised(wanted)
    return float(np.linalg.norm(found - wanted) / max(float(np.linalg.norm(wanted)), 1e-12))


def _noise(bundle: Bundle, seconds: float, hop: int) -> Array:
    frontend, rng = bundle.frontend, np.random.default_rng(0)
    channels, samples = len(frontend.channels), (int(seconds * frontend.sfreq / hop) + 2) * hop
    eeg = 1e-5 * rng.standard_normal((channels, samples), np.float32)
    # The first rows are the signal or its RMS. A summary is of the signal as it is, with a scale of 1.
    if frontend.scale is not None and frontend.summary is None:
        rows = len(frontend.used)
        size = frontend.frames(eeg, bundle.default_mix())[:rows]
        eeg *= min(
            np.median(frontend.scale[:, :rows]) / np.sqrt(np.mean(size**2)),
            1e3 if frontend.is_volts else 1e12,
        )
    # An offset is filtered to a first sample of nearly 0, whose sign, and so a zero crossing, is rounding.
    if frontend.kind == "signal" and len(frontend.sections):
        eeg += eeg.std() * rng.normal(0, 20, (channels, 1))
    eeg[0, samples // 2 : samples // 2 + 3] = np.nan
    return eeg

"""model.onnx under onnxruntime."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eeg2speech.features.windows import overlapping_windows
from eeg2speech.runtime.bundle import CONFIG, GRAPH, Bundle, Layout, damage

Array = NDArray[np.float32]

INPUTS, OUTPUTS = ("x", "mix", "state"), ("y", "next_state")


def open_session(graph: bytes, threads: int = 1) -> Any:
    """An onnxruntime session on the CPU. From bytes, not from a path: a graph can then name no other file."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = threads, 4
    # A plan is kept for each length of input, and a live stream has many lengths.
    options.enable_mem_pattern = False
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


class Graph:
    """The network as a function that keeps nothing, so that any number of streams can share it."""

    def __init__(self, bundle: Bundle, threads: int = 1) -> None:
        with damage(bundle.folder, GRAPH):
            self._session = open_session(bundle.read(GRAPH), threads)
        with damage(bundle.folder, CONFIG):
            self.layout = layout = Layout(**bundle.config["graph"])
            x = np.zeros((layout.inputs, layout.length or layout.shortest or 1), np.float32)
            y, _ = self(x, np.eye(1, len(bundle.groups), dtype=np.float32)[0], self.start())
            shape = (len(bundle.target.mean), layout.upsampling * (layout.shortest or 1))
            if y.shape != shape or not 0 <= layout.delay < 2**24 or layout.shortest > layout.window:
                raise ValueError("it describes another graph")

    def start(self) -> Array:
        """The state before any input."""
        return np.zeros(self.layout.state, np.float32)

    def __call__(self, x: Array, mix: Array, state: Array) -> tuple[Array, Array]:
        """The output, (outputs, time * upsampling), for `x`, (inputs, time); and the state after it."""
        values = (np.ascontiguousarray(x[None], np.float32), mix[None], state)
        y, state = self._session.run(OUTPUTS, dict(zip(INPUTS, values, strict=True)))
        return y[0], state

    def in_windows(self, x: Array, mix: Array) -> Array:
        """The output of a network that is not causal, for a whole signal of any length."""
        window, up, pieces = self.layout.window, self.layout.upsampling, []
        padded = np.pad(x, ((0, 0), (0, max(0, self.layout.shortest - x.shape[1]))))
        for first, start, stop in overlapping_windows(x.shape[1], window):
            y, _ = self(padded[:, first : first + window], mix, self.start())
            pieces.append(y[:, (start - first) * up : (stop - first) * up])
        return np.hstack(pieces)

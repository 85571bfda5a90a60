"""Every speech model on real EEG, EMG and ECoG, beside the ridge control of the same run.

It takes about three hours. The conformer on EMG has two threads, and the other runs one.
`python -m benchmarks.bench_real emg conformer` runs only that data set and model, and prints the command.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import Row, recordings

_DATA = {
    "dtu": ("dtu", "r", ["data=dtu"]),
    "emg": ("emg_uka", "mel_r", ["data=folder", "data.signal=emg"]),
    "ecog": ("ecog", "mel_r", ["data=folder", "data.signal=ecog", "data.folds=5"]),
}
_FIVE_MINUTES = ["trainer.max_time=300", "trainer.precision=bf16"]
# A large network takes few steps in five minutes, so it gets a small batch and a schedule that ends in time.
_LARGE = [*_FIVE_MINUTES, "model.batch_size=16", "model.schedule=cosine"]
_TCN_TO_MEL = ["features=mel", "model.loss=pearson_l1", "model.lookahead=0.25", "model.micro_batch=null"]
_MODELS = {
    "ridge": [],
    "mel_decoder": [],
    "gru": ["features=mel"],
    "conformer": _FIVE_MINUTES,
    "tcn": [*_TCN_TO_MEL, "model.epochs=30", "model.crop=2", *_LARGE],
    "vlaai": _LARGE,
    "defossez": _LARGE,
}
_OWN = {
    ("emg", "conformer"): ["trainer.max_time=1800", "whisper=openai/whisper-base"],
    ("dtu", "gru"): [],
    ("dtu", "tcn"): [],
}
# The main paper's models, on the sentences that the corpus holds out.
_PAPER = {
    "tcn_paper": ["model.batch_size=4", "trainer.max_time=600"],
    "gru_paper": ["model.batch_size=16", "trainer.max_time=600"],
}
_TARGETS = {
    "dtu mel_decoder r": 0.205,
    "dtu mel_decoder / ridge": 1.05,
    "emg conformer mel_r": 0.8,
    "emg conformer stoi": 0.68,
    "ecog mel_decoder / ridge": 1.25,
}


def commands(words: Sequence[str] = ()) -> Iterator[tuple[str, str, list[str]]]:
    """The data set, the model and the arguments of `train`, for the runs that all of `words` name."""
    for data, (folder, _, reading) in _DATA.items():
        runs = {model: [f"model={model}", *_OWN.get((data, model), own)] for model, own in _MODELS.items()}
        if data == "emg":
            runs |= {name: [f"experiment={name}", "data.split=given", *own] for name, own in _PAPER.items()}
        for model, own in runs.items():
            if set(words) <= {data, model}:
                yield data, model, [*reading, f"data.root={recordings(folder)}", *own]


def run(words: Sequence[str] = ()) -> Iterator[Row]:
    for data, model, arguments in commands(words):
        print(shlex.join(["eeg2speech", "train", *arguments]), file=sys.stderr)
        metrics, seconds = _trained(arguments, threads=2 if (data, model) == ("emg", "conformer") else 1)
        name = f"{data} {model}"
        yield from _errors(name, metrics) if model in _PAPER else _scores(name, _DATA[data][1], metrics)
        yield Row(f"{name} training", seconds, "s")


def _trained(arguments: list[str], threads: int) -> tuple[dict[str, Any], float]:
    with tempfile.TemporaryDirectory() as scratch:
        line = [sys.executable, "-m", "eeg2speech", "train", *arguments, "logger=csv", f"out={scratch}/run"]
        subprocess.run(
            line, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": str(threads)}
        )
        metrics, status = (
            json.loads(Path(scratch, "run", file).read_bytes()) for file in ("metrics.json", "status.json")
        )
    return metrics, status["seconds"]["training"]


def _scores(name: str, key: str, metrics: dict[str, Any]) -> Iterator[Row]:
    test, controls = metrics["test"], metrics["controls"]
    for score in (key, "stoi", "wer"):
        if test.get(score) is not None:
            low, high = metrics["intervals"]["test"][score]
            detail = f"{low:.3f} to {high:.3f}; noise input {controls['noise_input'][score]:.3f}"
            bounds = {"at_least": _TARGETS.get(f"{name} {score}"), "at_most": 0.6 if score == "wer" else None}
            yield Row(f"{name} {score}", test[score], "", detail=detail, **bounds)
    ridge, name = controls["ridge"][key], f"{name} / ridge"
    yield Row(name, test[key] / ridge, at_least=_TARGETS.get(name), detail=f"ridge {ridge:.3f}")


def _errors(name: str, metrics: dict[str, Any]) -> Iterator[Row]:
    """The RMSE of the waveform, or of each feature, beside that of the controls."""
    controls = {key: metrics["controls"][key] or {} for key in ("silence", "mean", "ridge")}
    features = [key for key in metrics["model"]["predicts"] if key != "waveform"]
    for feature in features or [""]:
        ours, *others = (part.get(feature, part) for part in (metrics["test"], *controls.values()))
        beside = [f"{key} {o['rmse']:.4g}" for key, o in zip(controls, others, strict=True) if o.get("rmse")]
        yield Row(f"{name} {feature or 'waveform'} RMSE", ours["rmse"], "", detail=", ".join(beside))


if __name__ == "__main__":
    from benchmarks.__main__ import line

    for row in run(sys.argv[1:]):
        print(line(row), flush=True)

"""A model of another signal reads new files as its training files were read."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from eeg2speech.errors import InputError
from eeg2speech.runtime import load


def write_study():
    """Eight sounds, and three channels of about ±100 that follow their level."""
    rng, knots = np.random.default_rng(0), np.arange(0, 3, 0.15)
    for number in range(8):
        level = rng.random(len(knots)) ** 3
        audio = 0.2 * np.interp(np.arange(16000) / 8000, knots, level) * rng.normal(size=16000)
        response = np.outer([300, 150, -150], np.interp(np.arange(400) / 200, knots, level))
        soundfile.write(f"{number}.wav", audio, 8000)
        np.savez(f"{number}.npz", data=response + rng.normal(0, 20, (3, 400)), sfreq=200)
    Path("manifest.csv").write_text("eeg,audio\n" + "".join(f"{n}.npz,{n}.wav\n" for n in range(8)))


def train(cli, *settings):
    write_study()
    settings = (*settings, "model=ridge", "preprocess.phase=causal", "logger=csv", "out=run")
    assert cli("train", "data=folder", "data.root=.", *settings).code == 0
    assert cli("export", "model=run", "out=bundle").code == 0
    return json.loads(Path("bundle/config.json").read_text())


def test_a_model_of_numbers_that_are_no_volts_takes_them_as_they_are(cli):
    config = train(cli, "data.signal=ecog")
    assert (config["signal"], config["unit"]) == ("ecog", "au")
    card = Path("bundle/README.md").read_text()
    assert "ECoG to" in card and "EEG" not in card
    assert cli("synthesize", "model=bundle", "input=0.npz", "out=a.wav").code == 0
    assert cli("stream", "model=bundle", "source=0.npz", "realtime=false", "out=b.wav").code == 0
    levels = [soundfile.read(f"{name}.wav")[0] for name in "0ab"]
    levels = [[part.std() for part in np.array_split(sound, 10)] for sound in levels]
    assert np.corrcoef(levels)[0, 1:].min() > 0.8
    assert np.isfinite(load("bundle")(np.load("0.npz")["data"])).all()
    assert cli("evaluate", "model=run", "data=folder", "data.root=.", "logger=csv", "out=again").code == 0
    assert json.loads(Path("again/metrics.json").read_text())["verdict"]["signal"] == "ecog"


def test_a_model_of_volts_asks_for_the_unit_of_bare_numbers(cli):
    assert train(cli, "data.signal=emg", "data.unit=uV")["unit"] == "V"
    assert cli("synthesize", "model=bundle", "input=0.npz", "out=a.wav").refused("unit=uV")
    assert cli("synthesize", "model=bundle", "input=0.npz", "unit=uV", "out=a.wav").code == 0
    assert cli("evaluate", "model=run", "data=folder", "data.root=.", "out=again").refused("data.unit=")
    with pytest.raises(InputError, match="cannot be EMG"):
        load("bundle")(np.load("0.npz")["data"])


@pytest.mark.parametrize("model", ["model=gru features.eeg=statistics", "model=tcn"])
def test_whatever_predicts_no_waveform_from_emg_is_set_beside_a_ridge_of_its_power(cli, model):
    write_study()
    for number in range(8):
        level = np.repeat(np.load(f"{number}.npz")["data"].clip(10), 3, axis=1)
        np.savez(
            f"{number}.npz", data=level * np.random.default_rng(number).normal(size=level.shape), sfreq=600
        )
    data = ["data=folder", "data.root=.", "data.signal=emg", "data.unit=uV"]
    settings = [*model.split(), "features=envelope", "model.epochs=0"]
    assert cli("train", *data, *settings, "logger=csv", "out=run").code == 0
    assert json.loads(Path("run/metrics.json").read_text())["controls"]["ridge"]["r"] > 0.7


def test_the_conformer_learns_speech_from_a_few_sentences_of_real_emg(cli, recordings):
    source = recordings / "emg_uka"
    with (source / "manifest.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["split"] == "train"][:46]
    lines = [
        f"{source / row['eeg']},{source / row['audio']},spoken,{'train' if n < 40 else 'test'}\n"
        for n, row in enumerate(rows)
    ]
    Path("manifest.csv").write_text("eeg,audio,condition,split\n" + "".join(lines), encoding="utf-8")
    model = ["model=conformer", "model.members=2", "model.width=64", "model.units=32", "model.epochs=12"]
    data = ["data=folder", "data.root=.", "data.signal=emg"]
    assert cli("train", *data, *model, "logger=csv", "out=run").code == 0
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert metrics["test"]["mel_r"] > 0.55 > metrics["controls"]["noise_input"]["mel_r"] + 0.3
    assert cli("export", "model=run", "out=bundle").code == 0
    for name in ("run", "bundle"):
        given = f"input={source / rows[-1]['eeg']}"
        assert cli("synthesize", f"model={name}", given, f"out={name}.wav").code == 0
    trained, exported = (soundfile.read(f"{name}.wav")[0] for name in ("run", "bundle"))
    assert np.corrcoef(trained, exported)[0, 1] > 0.99

import json

import numpy as np
import pytest
import soundfile

from eeg2speech.intonation.syllables import say
from eeg2speech.runs.load import load_model
from tests.epochs import eegbci, files, marked, saved

QUICK = ("bands=[[4,8],[10,14]]", "step=0.25", "permutations=19")


@pytest.fixture
def own(tmp_path):
    paths = [saved(marked("abba" * 5, seed), tmp_path / f"r{seed}_raw.fif") for seed in range(2)]
    return "data=events", files(paths)


def test_a_map_is_written_shown_and_repeated_from_its_config(cli, own, tmp_path, open_page):
    names = 'data.subjects=["<script>$x^","$y$"]'
    outcome = cli("map", *own, names, "data.tmin=-1", "data.classes={rest:a,move:b}", *QUICK, "out=m")
    assert outcome.code == 0 and "Beats chance" in outcome.out
    stored = np.load(tmp_path / "m" / "map.npz")
    assert stored["accuracy"].shape == stored["significant"].shape == (2, 9)
    assert stored["bands"].tolist() == [[4, 8], [10, 14]]
    np.testing.assert_allclose(stored["times"], np.linspace(-1, 1, 9))
    np.testing.assert_allclose(stored["subject_accuracy"].mean(axis=0), stored["accuracy"])
    assert stored["accuracy"][1, 6] == 1 and stored["confusion"][1, 6].tolist() == [[20, 0], [0, 20]]
    page, problems = open_page(tmp_path / "m" / "report.html")
    assert "<script>$x^" in page.inner_text("table") and not problems
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 8
    assert cli("map", "config=m", "out=m").refused("already exists")
    assert cli("map", "config=m", "permutations=0", "out=again").code == 0
    again = np.load(tmp_path / "again" / "map.npz")
    assert (again["accuracy"] == stored["accuracy"]).all() and not again["significant"].any()
    assert json.loads((tmp_path / "again" / "metrics.json").read_text())["best"]["p"] is None


@pytest.mark.parametrize(
    ("argument", "phrase"),
    [
        ("model=riemann", "made with CSP and LDA"),
        ("permutations=5", "Give 19 or more"),
        ("bands=[[50,70]]", "ends at 64"),
        ("bands=[[12,8]]", "rising pairs"),
        ("bands=[8,12]", "[[8,12]"),
        ("model.shrinkage=2", "model.shrinkage=2 is out of range"),
        ("preprocess.ica=true", "fits no ICA"),
        ("data.split=subject", "too few subjects"),
    ],
)
def test_bad_settings_leave_nothing_behind(cli, own, tmp_path, argument, phrase):
    assert cli("map", *own, argument, "out=m").refused(phrase)
    assert not (tmp_path / "m").exists()


def test_other_data_and_models_are_pointed_to_those_that_fit(cli, own):
    assert cli("map", "data=simulated").refused("data=events")
    assert cli("map").refused("data.files is not set")
    assert cli("train", *own).refused("csp_lda", "riemann", "eegnet")


def test_the_papers_experiment_trains_on_a_labs_files_and_says_what_it_decoded(cli, own, tmp_path):
    settings = (
        "data.classes={statement:a,question:b}",
        "data.channels=[C3,C4]",
        "data.tmax=1",
        "data.folds=2",
    )
    assert cli("train", "experiment=intonation_paper", *own, *settings, "logger=csv", "out=r").code == 0
    assert json.loads((tmp_path / "r" / "metrics.json").read_text())["test"]["accuracy"] > 0.95
    predictions = np.load(tmp_path / "r" / "predictions.npz")
    sound, _ = soundfile.read(tmp_path / "r" / "audio" / "predicted.wav")
    expected = say(str(predictions["r0_raw_001/predicted"]))
    np.testing.assert_allclose(sound[: len(expected)], expected, atol=1e-4)
    assert (tmp_path / "r" / "report.html").read_text().count("<audio") == 2
    frontend = load_model(tmp_path / "r").frontend
    assert (len(frontend.channels), frontend.used) == (6, ("C3", "C4"))


@pytest.mark.parametrize(("subject", "least"), [("S001", 0.91), ("S015", 0.82)])
def test_csp_lda_decodes_motor_imagery_as_well_as_mne(cli, recordings, tmp_path, subject, least):
    epochs = ("data.classes=[T1,T2]", "data.tmin=1", "data.tmax=2", "data.band=[7,30]", "data.split=file")
    paths = files(eegbci(recordings, subject))
    assert cli("train", "data=events", paths, *epochs, "model=csp_lda", "logger=csv", "out=r").code == 0
    assert json.loads((tmp_path / "r" / "metrics.json").read_text())["test"]["accuracy"] >= least


def test_eegnet_is_not_stopped_before_it_has_learnt_from_a_few_trials(cli, recordings, tmp_path):
    epochs = ("data.classes=[T1,T2]", "data.tmin=1", "data.tmax=2", "data.band=[7,30]", "data.split=file")
    paths = files(eegbci(recordings, "S001"))
    assert cli("train", "data=events", paths, *epochs, "model=eegnet", "logger=csv", "out=r").code == 0
    metrics = json.loads((tmp_path / "r" / "metrics.json").read_text())
    assert metrics["test"]["accuracy"] > 0.7
    assert all(fold["epoch"] > 5 for fold in metrics["validation"]["folds"])

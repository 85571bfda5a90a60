import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge as PeerRidge

from eeg2speech.data.dtu import Dtu
from eeg2speech.models.base import Example
from eeg2speech.models.lagged import best_penalty, moments
from eeg2speech.models.lagged_power import LaggedWithPower
from eeg2speech.models.layers import Memory
from eeg2speech.models.ridge import Ridge
from eeg2speech.preprocess.filters import Preprocess
from eeg2speech.training.features import Features
from eeg2speech.training.fit import solve
from tests.studies import Envelopes, folds_of, untrained


def lagged(x, lags):
    """Rows of (lag, channel), built the slow way."""
    return np.array([x[:, t : t + lags].T.ravel() for t in range(x.shape[1] - lags + 1)], np.float64)


@given(st.lists(st.integers(1, 30), min_size=2, max_size=4), st.integers(0, 3), st.integers(0, 3))
def test_moments_equal_those_of_the_lagged_matrix(lengths, history, delay):
    rng, lags = np.random.default_rng(0), history + delay + 1
    examples = [
        Example(rng.normal(1, 1, (3, n + lags - 1)), rng.normal(size=(2, n)), history, None) for n in lengths
    ]
    x, y = np.vstack([lagged(e.inputs, lags) for e in examples]), np.hstack([e.target for e in examples]).T
    expected, found = np.cov(np.hstack([x, y]).T, bias=True), moments(examples, history, lags)
    np.testing.assert_allclose(found.xx, expected[:-2, :-2], atol=1e-9)
    np.testing.assert_allclose(found.xy, expected[:-2, -2:], atol=1e-9)


@pytest.mark.parametrize("penalty", [1e-7, 1e-2, 1.0])
def test_rough_weights_equal_exact_ones_on_nearly_identical_slow_channels(penalty):
    rng = np.random.default_rng(0)
    x = np.cumsum(rng.normal(size=2019)) + 0.1 * rng.normal(size=(16, 2019))
    fit = moments([Example(x, x[:1, 10:2010] + rng.normal(size=(1, 2000)), 10, None)], 10, 20)
    exact = fit.solve(penalty)
    np.testing.assert_allclose(fit.solve(penalty, rough=True), exact, atol=0.02 * np.abs(exact).max())


@pytest.mark.parametrize("exponent", [-6, -2.5, 0, 0.5, 3])
def test_the_search_finds_the_best_penalty(exponent):
    assert best_penalty(lambda penalty: abs(np.log10(penalty) - exponent)) == pytest.approx(10.0**exponent)


def assert_ridge_agrees_with_scikit_learn(data, tmin, tmax):
    study, (fold, *_) = folds_of(data)
    model, nothing = Ridge(tmin=tmin, tmax=tmax, penalty=1), Preprocess(low=None, high=None, notch=None)
    dataset = untrained(study, fold, model, nothing, Features())
    solve(dataset, fold)
    frontend, before, after = dataset.decoder.frontend, round(-tmin * 64), round(tmax * 64)

    def design(trial):
        eeg = np.pad((trial.eeg.read() - frontend.centre.T) / frontend.scale.T, ((0, 0), (before, after)))
        return lagged(eeg, before + after + 1)[round(trial.start * 64) :][: len(study.sound_of(trial))]

    x, y = (np.concatenate([part(trial) for trial in fold.development]) for part in (design, study.sound_of))
    peer = PeerRidge(alpha=len(x) * x.var(axis=0).mean()).fit(x, y)
    for trial in fold.test:
        np.testing.assert_allclose(
            dataset.predict([trial])[0][0], peer.predict(design(trial)), atol=1e-3 * y.std()
        )


def test_ridge_agrees_with_scikit_learn():
    assert_ridge_agrees_with_scikit_learn(Envelopes(people=("A",)), -0.1, 0.4)


def test_ridge_agrees_with_scikit_learn_on_real_eeg(recordings):
    assert_ridge_agrees_with_scikit_learn(Dtu(root=recordings / "dtu", subjects=("S1",)), -0.05, 0.15)


@pytest.mark.parametrize("lead", [0, 4, 30])
def test_a_filter_with_power_is_the_least_squares_fit_of_its_own_layer(lead):
    rng, history, lags = np.random.default_rng(0), 2, 5
    planted, fitted = (LaggedWithPower(1, 3, 2, lags, 3) for _ in range(2))
    planted.weight.normal_(generator=torch.Generator().manual_seed(0))
    examples = []
    for x in rng.standard_normal((2, 3, 300), np.float32):
        y = planted(torch.from_numpy(x)[None], torch.ones(1, 1), Memory())[0].numpy()
        examples.append(Example(x, y[:, lead + lags - 1 - history :], lead, np.ones(1, np.float32)))
    fit = fitted.moments(examples, history, lambda y: y)
    fit.install(fit.solve(1e-9), fitted, 0)
    torch.testing.assert_close(fitted.weight, planted.weight, atol=1e-3, rtol=0)
    torch.testing.assert_close(fitted.bias, planted.bias, atol=1e-3, rtol=0)


@pytest.mark.parametrize("channels", [2, 40])
def test_moments_of_narrow_and_wide_inputs_are_those_of_the_lagged_matrix(channels):
    rng, lags, examples, rows = np.random.default_rng(0), 9, [], []
    for frames in (1, 23, 24, 25, 2000):
        x, y = rng.standard_normal((channels, frames + lags - 1), "f"), rng.standard_normal((3, frames), "f")
        examples.append(Example(x, y, 2, np.ones(1, np.float32)))
        rows.append(np.vstack([*(x[:, lag : lag + frames] for lag in range(lags)), y]))
    found, wanted = moments(examples, 2, lags), np.cov(np.hstack(rows), bias=True)
    np.testing.assert_allclose(np.hstack([found.xx, found.xy]), wanted[:-3], atol=1e-10)

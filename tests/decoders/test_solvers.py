"""The short cuts that make a fit quick, each against the long way."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal
from sklearn import linear_model
from sklearn.decomposition import FactorAnalysis

from bci_rt import load_config, train
from bci_rt.decoders.folds import contiguous_folds
from bci_rt.decoders.laguerre import Bank
from bci_rt.decoders.ridge import Ridge
from bci_rt.decoders.state_space import fit_state_space
from bci_rt.decoders.symmetric import outer_eigenvectors
from bci_rt.dsp.factors import fit_loadings
from bci_rt.dsp.fitting import low_pass
from tests.toy import samples_of, tuned, with_samples

PENALTIES = (0.003, 0.3, 100.0)


@pytest.mark.parametrize(("rows", "regressors"), [(300, 1), (300, 2), (300, 40), (60, 50), (40, 300), (4, 9)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 5e-3)])
def test_one_factoring_gives_scikit_learns_ridge_for_every_penalty(rows, regressors, dtype, tolerance):
    rng = np.random.default_rng(0)
    x = rng.normal(0.5, 1, (rows, regressors)).astype(dtype)
    y = rng.normal(3, 1, (rows, 2))
    folds = [train for train, _ in contiguous_folds(np.arange(rows), rows, 4, rows // 30)]
    ridge = Ridge(x, y, folds)
    for keep in (*folds, np.ones(rows, bool), np.arange(rows) % 4 > 0):
        unit = max(1, keep.sum() * x[keep].var(axis=0).mean())
        for penalty, (weights, offset) in zip(PENALTIES, ridge.solve(PENALTIES, keep), strict=True):
            theirs = linear_model.Ridge(penalty * unit).fit(x[keep].astype(np.float64), y[keep])
            np.testing.assert_allclose(weights.T, theirs.coef_, atol=tolerance * abs(theirs.coef_).max())
            np.testing.assert_allclose(offset, theirs.intercept_, atol=tolerance)


def test_the_outer_eigenvectors_are_scipys():
    first, second = (np.cov(x) for x in np.random.default_rng(0).normal(size=(2, 70, 200)))
    theirs = linalg.eigh(first, first + second)[1][:, [0, 1, 2, -3, -2, -1]]
    ours = outer_eigenvectors(first, first + second, 3)
    np.testing.assert_allclose(ours * np.sign(ours[0] * theirs[0]), theirs, atol=1e-9)


def test_the_smoother_is_scipys():
    values = np.random.default_rng(0).normal(size=(50, 3))
    keep = np.exp(-0.1)
    np.testing.assert_allclose(
        low_pass(values, 1, 0.1), signal.lfilter([1 - keep], [1, -keep], values, axis=0)
    )


def test_the_filter_bank_is_a_low_pass_and_then_all_passes():
    features = np.random.default_rng(0).normal(size=(200, 19)).astype(np.float32)
    bank = Bank(3, 20)
    steps = np.arange(5, 190, 7)
    outputs = [signal.lfilter([np.sqrt(1 - bank.pole**2)], [1, -bank.pole], features, axis=0)]
    for _ in range(2):
        outputs.append(signal.lfilter([-bank.pole, 1], [1, -bank.pole], outputs[-1], axis=0))
    np.testing.assert_allclose(bank.regressors(features, steps), np.hstack(outputs)[steps], atol=1e-6)


@pytest.mark.parametrize("channels", [20, 300])
@pytest.mark.parametrize("shrinkage", [0.001, 0.2, 1.0])
def test_a_kalman_gain_is_the_textbooks_with_more_features_than_steps_or_fewer(channels, shrinkage):
    recording = tuned(5, channels=channels)
    features = samples_of(recording)
    model = fit_state_space(recording.movement.velocity, features, shrinkage)
    states = (recording.movement.velocity - model.mean) / model.scale
    regression = linear_model.LinearRegression().fit(states, features)
    noise = np.cov((features - regression.predict(states)).T, bias=True)
    noise = (1 - shrinkage) * noise + (shrinkage + 1e-5) * np.diag(noise.diagonal())
    expected = np.linalg.solve(noise, regression.coef_).T
    np.testing.assert_allclose(model.gain, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("channels", [40, 400])
def test_what_channels_share_is_what_scikit_learn_finds(channels):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 3)) @ rng.normal(size=(3, channels)) + 2 * rng.normal(size=(300, channels))
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    ours = fit_loadings(z.astype(np.float32), 3)
    theirs = FactorAnalysis(3, tol=1e-4).fit(z).components_
    np.testing.assert_allclose(ours.T @ ours, theirs.T @ theirs, atol=0.06)


@pytest.mark.slow
def test_a_wide_array_steers_and_clicks_without_an_array_of_channels_by_channels():
    channels = 4200
    recording = tuned(24, rate_hz=10, channels=channels)
    click = np.arange(recording.samples) % 20 > 16
    pattern = np.random.default_rng(0).normal(size=channels)
    recording = with_samples(recording, samples_of(recording) + np.outer(click, pattern))
    recording = replace(recording, movement=replace(recording.movement, click=click))
    config = load_config("binned")
    train(
        config, replace(tuned(24, rate_hz=10), movement=recording.movement)
    )  # so that no compiling is measured
    tracemalloc.start()
    try:
        model = train(config, recording)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.scores["r"]["vel_0"] > 0.8
    assert model.steering.sources[0].weights and model.click
    assert peak_bytes < 4 * channels**2

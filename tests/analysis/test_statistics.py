from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from sklearn.linear_model import Ridge

from bci_rt.analysis.phase import descriptors
from bci_rt.analysis.regression import held_out_r, weight_sizes
from bci_rt.analysis.statistics import circular_correlation, discoveries, p_values, standardised, surrogates
from bci_rt.analysis.tuning import pauses


@given(st.integers(0, 1000), st.integers(4, 30))
def test_circular_correlation_is_fisher_and_lees_sum_over_pairs(seed, count):
    a, b = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2, count))
    x, y = np.sin([(a[i] - a[j], b[i] - b[j]) for i, j in combinations(range(count), 2)]).T
    assert circular_correlation(a, b) == pytest.approx(x @ y / np.sqrt((x @ x) * (y @ y)))
    assert circular_correlation(a, 1 - a) == pytest.approx(-1)


def test_two_opposite_classes_have_no_circular_correlation():
    angles = np.tile([0, np.pi], 20)
    assert circular_correlation(angles, angles) is None


@given(st.integers(8, 65))
def test_surrogates_keep_cross_spectra_and_lose_the_waveform(samples):
    values = np.random.default_rng(samples).normal(size=(samples, 2)).cumsum(axis=0)
    turned = next(surrogates(values))
    before, after = np.fft.rfft(values, axis=0), np.fft.rfft(turned, axis=0)
    np.testing.assert_allclose(after * after[:, :1].conj(), before * before[:, :1].conj(), atol=1e-7)
    assert not np.allclose(turned, values)


def test_smooth_noise_passes_at_the_stated_rate_and_is_no_discovery():
    rng = np.random.default_rng(0)
    x = standardised(signal.lfilter([1], [1, -0.9], rng.normal(size=(2000, 600, 3)), axis=0))
    y = standardised(signal.lfilter([1], [1, -0.9], rng.normal(size=(2000, 2)), axis=0))
    r = held_out_r(x, np.stack([y, *surrogates(y)], axis=1), 0.05).T
    p = p_values(r[0], r[1:])
    assert 0.02 < (p < 0.05).mean() < 0.08
    assert not discoveries(p).any()


def test_regressions_from_sums_agree_with_scikit_learn():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(500, 2, 4))
    y = x[:, 1] @ rng.normal(size=(4, 2)) + 2 * rng.normal(size=(500, 2))
    xs, ys = (
        [block[10:] - block[10:].mean(axis=0) for block in np.split(values, 5)] for values in (x[:, 1], y)
    )
    decoded = []
    for fold in range(5):
        others = (np.vstack(blocks[:fold] + blocks[fold + 1 :]) for blocks in (xs, ys))
        decoded.append(Ridge(0.03 * 500).fit(*others).predict(xs[fold]))
    expected = np.corrcoef(np.ravel(decoded), np.ravel(ys))[0, 1]
    assert held_out_r(x, y[:, None], 0.1)[1, 0] == pytest.approx(expected)
    whole = Ridge(0.03 * 500).fit(x[:, 1], y).coef_
    np.testing.assert_allclose(weight_sizes(x, y)[1], np.linalg.norm(whole, axis=0))


def test_the_parts_at_each_frequency_add_up_to_a_slow_signal():
    times_s = np.arange(400)[:, None] * 0.025
    values = 1 + np.sin(2 * np.pi * 0.7 * times_s) + np.cos(2 * np.pi * 2.2 * times_s)
    total = sum(descriptors(values, bin_ / 2, 0.025, 2.0).real for bin_ in range(10))
    np.testing.assert_allclose(total[40:-40], values[40:-40], atol=0.01)


def test_a_pause_lasts_over_200_ms():
    speed = np.ones(40)
    speed[5:9] = speed[20:25] = 0
    assert np.flatnonzero(pauses(speed, 0.05)).tolist() == [20, 21, 22, 23, 24]

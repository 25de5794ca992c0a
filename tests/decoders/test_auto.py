"""The default decoder and its parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import linear_model

from bci_rt import train
from bci_rt.decoders.folds import contiguous_folds
from bci_rt.decoders.laguerre import Bank
from bci_rt.decoders.ridge import Ridge
from bci_rt.decoders.variables import VARIABLES
from tests.toy import samples_of, tuned, untuned, with_samples


@given(st.integers(1, 6), st.floats(1, 80))
def test_the_recursion_equals_the_filter_bank(size, span):
    rng = np.random.default_rng(size)
    features, weights, offset = rng.normal(size=(90, 3)), rng.normal(size=(3 * size, 2)), rng.normal(size=2)
    bank = Bank(size, span)
    direct = bank.regressors(features, np.arange(90)) @ weights + offset
    np.testing.assert_allclose(bank.system(weights, offset).run(features), direct, atol=1e-4)


def test_ridge_without_some_rows_matches_scikit_learn():
    rng = np.random.default_rng(0)
    x, y, keep = rng.normal(3, 1, (200, 7)), rng.normal(size=(200, 2)), np.arange(200) > 40
    ((weights, offset),) = Ridge(x, y).solve([0.3], keep)
    theirs = linear_model.Ridge(0.3 * keep.sum() * x[keep].var(axis=0).mean()).fit(x[keep], y[keep])
    np.testing.assert_allclose(weights.T, theirs.coef_)
    np.testing.assert_allclose(offset, theirs.intercept_)


@given(st.sets(st.integers(0, 199), min_size=1), st.integers(2, 8), st.integers(0, 20))
def test_folds_test_each_step_once_and_keep_the_gap(scored, count, gap):
    folds = list(contiguous_folds(np.array(sorted(scored)), 200, count, gap))
    assert np.concatenate([np.flatnonzero(test) for _, test in folds]).tolist() == sorted(scored)
    for training, test in folds:
        assert (abs(np.subtract.outer(np.flatnonzero(training), np.flatnonzero(test))) > gap).all()


@pytest.mark.slow
@pytest.mark.parametrize("rate_hz", [20, 100])
def test_the_stated_score_holds_on_new_data_and_matches_the_kalman_filter(rate_hz):
    training, test = (tuned(120, rate_hz, noise=6, seed=seed) for seed in (0, 1))

    def fitted(kind):
        model = train(untuned("binned", {"decoder.kind": kind}), training)
        decoded = model.pipeline().push(samples_of(test))
        return model, np.corrcoef(decoded[:, 3], test.movement.velocity[:, 0])[0, 1]

    (model, ours), (_, plain) = fitted("auto"), fitted("kalman")
    assert ours > plain - 0.01
    assert ours == pytest.approx(model.scores["r"]["vel_0"], abs=0.07)
    assert "velocity by" in model.summary


def test_all_six_variables():
    model = train(untuned("binned", {"decoder.variables": VARIABLES[::-1]}), tuned(noise=0.1))
    expected = "pos_0 pos_1 vel_0 vel_1 speed dir_0 dir_1 acc_0 acc_1 acc_size"
    assert " ".join(model.pipeline().columns[1:]) == expected
    assert min(model.scores["r"][column] for column in ("speed", "dir_0", "acc_1")) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_unrelated_movement_is_no_better_than_chance(seed):
    unrelated = with_samples(tuned(seed=seed), samples_of(tuned(seed=seed + 10)))
    assert not train(untuned("binned"), unrelated).above_chance

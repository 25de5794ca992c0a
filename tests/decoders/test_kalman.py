"""The Kalman filter against filterpy, with a model fitted here by plain least squares."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from bci_rt import train
from tests.toy import FIXED, recording_of, samples_of, tuned, untuned, with_samples


def kalman(**settings):
    return untuned("binned", {"decoder": {"kind": "kalman", **settings}} | FIXED)


def regress(x, y):
    weights = np.linalg.lstsq(np.column_stack([x, np.ones(len(x))]), y, rcond=None)[0]
    return weights[:-1].T, weights[-1], np.cov((y - x @ weights[:-1] - weights[-1]).T, bias=True)


def filterpy_output(training, neural, lag, shrinkage):
    state = np.hstack([training.movement.position, training.movement.velocity])[lag:]
    features = samples_of(training)
    kf = KalmanFilter(state.shape[1], neural.shape[1])
    kf.F, drift, kf.Q = regress(state[:-1], state[1:])
    kf.H, offset, noise = regress(state, features[: len(state)])
    kf.R = (1 - shrinkage) * noise + shrinkage * np.diag(np.diag(noise))
    kf.x, kf.P, kf.B = state.mean(axis=0), np.cov(state.T, bias=True), np.eye(len(drift))
    states = []
    for z in neural[: len(neural) - lag]:
        kf.predict(drift)
        kf.update(z - offset)
        states.append(kf.x.copy())
    return np.array(states)


@pytest.mark.slow
@pytest.mark.parametrize("dims", [1, 2, 3])
@pytest.mark.parametrize(("steady", "lag", "shrinkage"), [(False, 0, 0.0), (True, 0, 0.3), (False, 2, 0.1)])
def test_matches_filterpy(dims, steady, lag, shrinkage):
    training, neural = tuned(dims=dims), samples_of(tuned(20, dims=dims, seed=5))
    model = train(kalman(steady=steady, lag_s=lag / 20, shrinkage=shrinkage), training)
    ours = model.pipeline().push(neural)[lag:]
    start = 250 if steady or lag else 0
    theirs = filterpy_output(training, neural, lag, shrinkage)
    np.testing.assert_allclose(ours[start:, 1:-1], theirs[start:], atol=2e-3)
    np.testing.assert_allclose(ours[:, -1], np.linalg.norm(ours[:, 1 + dims : -1], axis=1))


def test_position_alone_still_gives_velocity():
    pipeline = train(kalman(state="position"), tuned()).pipeline()
    rows = pipeline.push(samples_of(tuned(5, seed=5)))
    assert pipeline.columns == ("sample", "pos_0", "pos_1", "vel_0", "vel_1", "speed")
    np.testing.assert_allclose(rows[1:, 3:5], np.diff(rows[:, 1:3], axis=0) * 20)


@pytest.mark.parametrize("decoder", [{"kind": "kalman", "shrinkage": 0}, {"kind": "auto"}])
def test_silent_and_duplicated_channels_do_no_harm(decoder):
    training = tuned()
    neural = samples_of(training).copy()
    neural[:, 0], neural[:, 1], neural[:, 2] = 0, 7, neural[:, 3]
    model = train(untuned("binned", {"decoder": decoder}), with_samples(training, neural))
    assert model.scores["r"]["vel_0"] > 0.8
    neural[:, 0] = 1000
    assert np.corrcoef(model.pipeline().push(neural)[:, 3], training.movement.velocity[:, 0])[0, 1] > 0.8


@pytest.mark.parametrize("kind", ["kalman", "auto"])
def test_an_axis_that_never_moves_is_decoded_as_still(kind):
    moving = tuned()
    position = moving.movement.position * [1, 0]
    model = train(untuned("binned", {"decoder.kind": kind}), recording_of(samples_of(moving), 20, position))
    assert model.above_chance
    np.testing.assert_allclose(model.pipeline().push(samples_of(moving))[:, [2, 4]], 0, atol=1e-9)

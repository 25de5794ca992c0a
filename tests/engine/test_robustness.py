"""The guard's grades, baselines that follow, and decoding around lost channels."""

import numpy as np
import pytest

from bci_rt import train
from tests.engine.test_pipeline import CONFIG, VELOCITY, ecog, stepwise
from tests.toy import FIXED, recording_of, samples_of, tuned, untuned, with_samples

RATE_HZ = 500
STEPS_A_SECOND = 100
BINNED = untuned("binned", {"decoder.kind": "kalman"})


@pytest.fixture(scope="module")
def model():
    return train(CONFIG, ecog(30, 0))


@pytest.fixture
def neural():
    return samples_of(ecog(20, 1)).copy()


def swing(samples, size_uv=3000):
    """An artefact of 7 Hz that no reference removes."""
    return np.outer(np.sin(2 * np.pi * 7 * np.arange(samples) / RATE_HZ), np.resize([size_uv, -size_uv], 24))


def test_what_the_reference_removes_is_no_fault(model, neural):
    clean, _ = stepwise(model.pipeline(), neural)
    neural[2000:4000] += np.random.default_rng(0).normal(0, 2000, (2000, 1))
    rows, warm = stepwise(model.pipeline(), neural)
    assert warm[STEPS_A_SECOND:].all()
    np.testing.assert_allclose(rows, clean, atol=0.01)


@pytest.mark.parametrize("fault", ["missing", "frozen", "artefact"])
@pytest.mark.parametrize("seconds", [0.1, 3])
def test_control_returns_within_a_quarter_of_a_second(model, neural, fault, seconds):
    end = 2000 + round(seconds * RATE_HZ)
    spoilt = neural[2000:end]
    spoilt[:] = {"missing": np.nan, "frozen": 8191.75, "artefact": spoilt + swing(len(spoilt))}[fault]
    pipeline = model.pipeline()
    _, warm = stepwise(pipeline, neural)
    assert not warm[402 : end // 5].any()
    assert warm[end // 5 + 25 :].all()
    (cause,) = (name for name, share in pipeline.held()["causes"].items() if share > 0.002)
    assert fault in cause


def test_an_artefact_in_the_first_calibration_is_not_trained_on(model, neural):
    training = ecog(30, 0)
    spoilt = samples_of(training).copy()
    spoilt[5000:7000] += swing(2000)
    other = train(CONFIG, with_samples(training, spoilt))
    assert other.held["causes"]["artefact"] == pytest.approx(4.2 / 30, abs=0.02)
    outputs = (each.pipeline().push(neural)[200:, 3] for each in (model, other))
    assert np.corrcoef(*outputs)[0, 1] > 0.98


def test_moved_offsets_are_measured_first_and_leave_no_bias(model, neural):
    clean, _ = stepwise(model.pipeline(), neural)
    rows, warm = stepwise(model.pipeline(), neural + np.random.default_rng(0).normal(0, 500, 24))
    assert not warm[:600].any()
    assert warm[700:].all()
    bias = (rows - clean)[-500:, VELOCITY].mean(axis=0)
    assert abs(bias).max() < 0.2 * clean[:, VELOCITY].std()


def test_a_rest_shows_a_bias_that_the_subject_leans_against():
    rng = np.random.default_rng(0)
    tuning = rng.standard_normal((2, 24))
    velocity = np.repeat(rng.standard_normal((400, 2)), 5, axis=0)
    neural = velocity @ tuning + rng.standard_normal((2000, 24))
    config = untuned("binned", {"decoder": {"kind": "kalman", "state": "velocity"}})
    model = train(config, recording_of(neural, 20, velocity=velocity))

    def bias_after_a_rest(known):
        pipeline = model.pipeline()
        pipeline.push(neural)  # The features' mean is as it was, since the subject makes up for the shift.
        pipeline.resting = known
        return pipeline.push(0.5 * tuning[0] + rng.standard_normal((300, 24)))[-100:, 1].mean()

    assert bias_after_a_rest(False) > 0.2
    assert abs(bias_after_a_rest(True)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["excluded", "silent"])
def test_lost_channels_are_made_up_from_the_others(loss):
    training, test = tuned(200, channels=32), samples_of(tuned(60, channels=32, seed=1)).copy()
    gone = list(range(0, 32, 4))
    refit = train(untuned("binned", {"decoder.kind": "kalman", "signal.exclude": gone}), training)
    best = refit.pipeline().push(test)
    test[:, gone] = 0

    def error(config):
        rows = train(config, training).pipeline(exclude=gone * (loss == "excluded")).push(test)
        return np.sqrt(np.mean((rows - best)[200:, VELOCITY] ** 2))

    assert error(BINNED) < 0.15 * best[:, VELOCITY].std()
    assert error(BINNED) < 0.5 * error(untuned("binned", {"decoder.kind": "kalman"} | FIXED))


@pytest.mark.parametrize(("gain", "words"), [(1000, "times larger"), (0.01, "times smaller")])
def test_a_changed_size_is_named(model, neural, gain, words):
    pipeline = model.pipeline()
    pipeline.push(neural)
    assert not pipeline.extractor.guard.warnings()
    pipeline.push(neural * gain)
    assert words in pipeline.extractor.guard.warnings()["size"]


@pytest.mark.parametrize("hum_hz", [50, 60])
def test_hum_beside_the_notches_is_named(model, neural, hum_hz):
    pipeline = model.pipeline()
    pipeline.push(neural + 10 * np.sin(2 * np.pi * hum_hz * np.arange(len(neural)) / RATE_HZ)[:, None])
    assert ("signal.mains_hz = 60" in pipeline.extractor.guard.warnings().get("hum", "")) == (hum_hz == 60)

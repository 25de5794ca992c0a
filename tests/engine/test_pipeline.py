"""The pipeline's guards, channel matching and hand-over."""

import numpy as np
import pytest

from bci_rt import Pipeline, train
from bci_rt.errors import InputError
from bci_rt.recording import Layout
from bci_rt.training.dataset import extract
from bci_rt.training.fit import predict
from tests.toy import samples_of, tuned, untuned, with_samples

NAMES = tuple(f"E{index}" for index in range(24))
CONFIG = untuned("ecog-pursuit", {"signal.mains_hz": 50})
VELOCITY = slice(3, 5)


def ecog(seconds, seed):
    return tuned(seconds, 500, 24, noise=5, seed=seed, names=NAMES)


@pytest.fixture(scope="module")
def model():
    return train(CONFIG, ecog(30, 0))


@pytest.fixture
def neural():
    return samples_of(ecog(8, 1)).copy()


def stepwise(pipeline, neural):
    """Each step's row, and whether it was fit to use."""
    steps = [
        (pipeline.push(block)[0], pipeline.warm) for block in np.split(neural, len(neural) // pipeline.step)
    ]
    return np.array([row for row, _ in steps]), np.array([warm for _, warm in steps])


def test_training_sees_what_runs_live(model):
    test = ecog(8, 1)
    offline = predict(model, extract(model.recipe, [test], channel_stats=model.channel_stats))[0]
    np.testing.assert_allclose(model.pipeline().push(samples_of(test))[:, 1:], offline, atol=1e-4)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300, 32767.0, 0.0])
def test_a_broken_stretch_is_flagged_and_forgotten(model, neural, value):
    clean, _ = stepwise(model.pipeline(), neural)
    neural[1500:1600] = value
    rows, warm = stepwise(model.pipeline(), neural)
    assert np.isfinite(rows).all()
    assert not warm[302:320].any()
    assert warm[320 + 100 :].all()
    assert abs(rows[warm, VELOCITY]).max() < 1.5 * abs(clean[:, VELOCITY]).max()
    assert np.corrcoef(rows[520:, 3], clean[520:, 3])[0, 1] > 0.9


def test_a_slow_artefact_is_flagged(model, neural):
    neural[1500:2000] += np.outer(np.hanning(500), np.resize([400, -400], 24))
    _, warm = stepwise(model.pipeline(), neural)
    assert warm[320:380].mean() < 0.2
    assert warm[-150:].all()


@pytest.mark.parametrize("value", [np.nan, 1e6])
def test_one_broken_channel_stops_nothing(model, neural, value):
    clean, _ = stepwise(model.pipeline(), neural)
    neural[1500:1600, 3] = value
    rows, warm = stepwise(model.pipeline(), neural)
    assert warm[100:].all()
    assert abs(rows - clean)[:, VELOCITY].max() < clean[:, VELOCITY].std()


@pytest.mark.parametrize(("gain", "verdict"), [(0, "flat"), (8, "noisy")])
def test_a_bad_channel_is_found_live_and_comes_back(model, neural, gain, verdict):
    pipeline = model.pipeline()
    neural[1000:2500, 5] *= gain
    pipeline.push(neural[:2000])
    assert pipeline.quality == [verdict if name == "E5" else "good" for name in NAMES]
    assert abs(pipeline.scaled[:, 5]).max() < 3
    changes = pipeline.quality_changes
    pipeline.push(neural[2000:])
    assert set(pipeline.quality) == {"good"}
    assert pipeline.quality_changes > changes


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["average", "median"])
def test_channels_bad_at_calibration_or_excluded_have_no_effect(neural, reference):
    training = ecog(20, 0)
    config = untuned("ecog-pursuit", {"signal.exclude": "e7", "signal.reference": reference})
    model = train(config, with_samples(training, samples_of(training) * np.r_[0, 30, np.ones(22)]))
    pipeline = model.pipeline(exclude=[9])
    expected = pipeline.push(neural)
    bad = {name: verdict for name, verdict in zip(NAMES, pipeline.quality, strict=True) if verdict != "good"}
    assert bad == {"E0": "flat", "E1": "noisy", "E7": "excluded", "E9": "excluded"}
    neural[:, [0, 1, 7, 9]] = np.random.default_rng(0).normal(0, 20, (len(neural), 4))
    np.testing.assert_allclose(model.pipeline(exclude=[9]).push(neural), expected, atol=1e-9)
    with pytest.raises(InputError, match="trained without channel 'E7'"):
        pipeline.exclude("E7", False)


def test_excluding_a_channel_with_an_offset_makes_no_jump(model, neural):
    neural[:, 2] += 5000
    clean, pipeline = model.pipeline().push(neural), model.pipeline()
    pipeline.push(neural[:3500])
    pipeline.exclude("E2")
    rows, warm = stepwise(pipeline, neural[3500:])
    assert warm.all()
    assert abs(rows - clean[700:])[:, VELOCITY].max() < clean[:, VELOCITY].std()


@pytest.mark.parametrize(
    "onset", [np.ones(4000), np.linspace(-4, 6, 4000).clip(0, 1)], ids=["new", "drifting"]
)
def test_offsets_that_move_do_not_stop_decoding(model, neural, onset):
    clean, _ = stepwise(model.pipeline(), neural)
    rows, warm = stepwise(model.pipeline(), neural + np.outer(onset, np.resize([900, -300, 0], 24)))
    assert warm[-130:].all()
    assert np.corrcoef(rows[-200:, 3], clean[-200:, 3])[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("hum_hz", [0, 50, 60])
def test_the_mains_frequency_is_found(hum_hz):
    training = ecog(10, 0)
    hum = np.outer(np.sin(2 * np.pi * hum_hz * np.arange(training.samples) / 500), np.arange(24) / 4)
    model = train(untuned("ecog-pursuit"), with_samples(training, samples_of(training) + hum))
    assert model.channel_stats.mains_hz == hum_hz


def test_a_model_takes_over_warm_filters(model, neural):
    old, new = Pipeline.untrained(CONFIG, model.layout), model.pipeline()
    old.exclude("E4")
    old.push(neural[:1000])
    new.take_over(old)
    rows, warm = stepwise(new, neural[1000:])
    assert warm.all()
    assert new.quality[4] == "excluded"
    np.testing.assert_allclose(rows[-100:], model.pipeline(exclude=["E4"]).push(neural)[-100:], atol=0.3)


def test_a_model_with_other_features_warms_up_and_keeps_the_count(model, neural):
    old, new = Pipeline.untrained(untuned("binned"), model.layout), model.pipeline()
    old.push(neural[:1000])
    new.take_over(old)
    rows, warm = stepwise(new, neural[1000:])
    assert (rows[0, 0], warm[0], warm[-1]) == (1005, False, True)


def test_channels_match_by_name_or_else_by_position(model, neural):
    expected = model.pipeline().push(neural)
    shuffled = Layout(500, 25, ("counter", *NAMES[::-1]))
    np.testing.assert_array_equal(
        model.pipeline(shuffled).push(np.c_[neural[:, 0], neural[:, ::-1]]), expected
    )
    np.testing.assert_array_equal(model.pipeline(Layout(500, 24)).push(neural.tolist()), expected)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        (Layout(512, 24), "rate is 512 Hz, but the model's is 500 Hz.* its 24 channels"),
        (Layout(500, 23), "has 23 channels, but the model was trained on 24"),
        (Layout(500, 24, ("other", *NAMES[1:])), "lack 1 of the model's 24: E0"),
    ],
)
def test_another_signal_is_refused(model, layout, message):
    with pytest.raises(InputError, match=message):
        model.pipeline(layout)


@pytest.mark.parametrize("shape", [(24, 10), (24,), (2, 3, 24)])
def test_a_block_of_the_wrong_shape_is_refused(model, shape):
    with pytest.raises(InputError, match="must be samples × 24 channels"):
        model.pipeline().push(np.zeros(shape))

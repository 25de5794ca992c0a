"""The presets on public recordings, the papers' findings on the simulator, and chance on surrogates."""

from functools import cache

import numpy as np
import pytest

from bci_rt import read, train
from bci_rt.analysis.evaluation import evaluate, scores_of
from bci_rt.config.loading import presets
from bci_rt.offline.rehearse import rehearse
from bci_rt.sim.calibration import record
from tests.toy import recording_of, samples_of, untuned, with_samples

PAPERS = [name for name, path in presets().items() if path.parent.name == "papers"]
SMALL = {"sim.channels": 16, "sim.snr": 1.5}
"""Fewer channels and a stronger signal let a short recording do."""
FEWER = {"ince2010": {"task.targets": 3, "sim.snr": 3}}


def small(preset, overrides=None):
    return untuned(preset, SMALL | FEWER.get(preset, {}) | (overrides or {}))


@cache
def simulated(preset):
    return record(small(preset), 100 if preset == "ince2010" else 50)


def mean_r(preset, stem, overrides):
    scores = scores_of(evaluate(small(preset, overrides), [simulated(preset)]))
    return np.mean([r for column, r in scores["r"].items() if column.startswith(stem)])


def test_reach_directions_from_the_first_380_ms(data):
    config = untuned("binned-direction", {"decoder.window_s": 0.38})
    training, test = ([read(data / "reach98" / f"{part}.npz", config)] for part in ("train", "test"))
    scores = scores_of(evaluate(config, training, test))
    assert scores["trials"] == 200
    assert scores["accuracy"] >= 0.97


def test_imagined_fists_and_feet_with_each_run_left_out(data):
    config = untuned("eeg-imagery", {"decoder.classes": ["T1", "T2"]})
    runs = [read(path, config) for path in (data / "eeg-fists-feet").glob("*.edf")]
    scores = [scores_of(evaluate(config, [run for run in runs if run is not test], [test])) for test in runs]
    assert sum(each["trials"] for each in scores) == 45
    assert sum(each["correct"] for each in scores) >= 43


def test_velocity_and_speed_from_hybrid_ecog(data):
    config = untuned("ecog-pursuit")
    training, test = ([read(data / "hybrid-ecog" / f"{part}.npz", config)] for part in ("train", "test"))
    r = scores_of(evaluate(config, training, test))["r"]
    assert (r["vel_0"] + r["vel_1"]) / 2 >= 0.67
    assert r["speed"] >= 0.75


def test_grip_force_trains_and_decodes(data):
    config = untuned("ecog-pursuit", {"hand.channels": "MOV_RIGHT"})
    recording = read(next((data / "gripforce").glob("*.vhdr")), config)
    rows = train(config, recording).pipeline().push(samples_of(recording))
    assert rows.shape == (1900, 4)
    assert np.isfinite(rows).all()
    assert np.ptp(rows[200:, 1]) > 0


@pytest.mark.slow
@pytest.mark.parametrize("at", ["centre", "present"])
def test_phase_beats_magnitude_twofold(at):
    phase, magnitude = (
        mean_r("hammer2013", "vel", {"features.fourier": {"at": at, "keep": keep}})
        for keep in ("phase", "magnitude")
    )
    assert phase > max(0.3, 2 * magnitude)


@pytest.mark.slow
@pytest.mark.parametrize("band", ["beta", "high_gamma"])
def test_speed_beats_velocity_in_band_power(band):
    alone = {f"features.{name}": False for name in untuned("hammer2016").features if name != band}
    assert mean_r("hammer2016", "speed", alone) > max(0.2, 2 * mean_r("hammer2016", "vel", alone))


@pytest.mark.slow
def test_velocity_in_the_kalman_state_helps_position():
    assert (
        mean_r("pistohl2008", "pos", {}) > mean_r("pistohl2008", "pos", {"decoder.state": "position"}) + 0.1
    )


@pytest.mark.slow
@pytest.mark.parametrize("preset", PAPERS)
def test_a_papers_decoder_beats_chance_until_the_phases_are_randomised(preset):
    recording = simulated(preset)
    spectrum = np.fft.rfft(samples_of(recording), axis=0)
    turns = np.random.default_rng(0).random((len(spectrum), 1))
    surrogate = np.fft.irfft(spectrum * np.exp(2j * np.pi * turns), recording.samples, axis=0)
    assert train(small(preset), recording).above_chance
    assert not train(small(preset), with_samples(recording, surrogate)).above_chance


@pytest.mark.slow
@pytest.mark.parametrize("preset", PAPERS)
def test_a_papers_preset_calibrates_and_hands_over_to_the_brain(preset):
    blocks = [
        {"mode": "hand", "seconds": 50 if preset == "ince2010" else 30},
        {"mode": "brain", "seconds": 5},
    ]
    summary = rehearse(small(preset, {"blocks": blocks, "sim.speed_share": 0.5}))
    assert summary["model"].startswith("Cross-validated")
    assert summary["blocks"][-1]["mode"] == "brain"
    assert summary["blocks"][-1]["seconds"] > 4.5


def test_a_month_later_adapting_helps_and_a_minute_of_calibration_helps_more(data):
    config = untuned(
        "binned", {"decoder.kind": "regression", "decoder.lags_s": [0, 0.1, 0.2, 0.3], "decoder.ridge": 0.1}
    )
    days = [dict(np.load(data / "wrist-days" / f"day-{day}.npz")) for day in ("00", "30")]

    def start_of(day, steps):
        return recording_of(day["neural"][:steps], 20, day["position"][:steps].astype(float))

    def r2(model, adapt=False):
        decoded = model.pipeline(adapt=adapt).push(days[1]["neural"][:6000])[2400:, 1:3]
        truth = days[1]["position"][2400:6000]
        return np.mean(1 - ((decoded - truth) ** 2).mean(axis=0) / truth.var(axis=0))

    model = train(config, start_of(days[0], 6000))
    assert (
        r2(model) + 0.05
        < r2(model, adapt=True)
        < r2(train(config, start_of(days[1], 1200), start=model)) - 0.05
    )

"""The analyses find what the simulator planted, and nothing where it planted nothing."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

from bci_rt.analysis.findings import analyse
from bci_rt.analysis.report import axes, opening
from bci_rt.analysis.report.advice import advise
from bci_rt.analysis.sources import Sources, suit
from bci_rt.analysis.survey import SLOW
from bci_rt.settings import load_config
from bci_rt.sim.calibration import record
from bci_rt.sim.rig import Rig
from tests.analysis.made import rates, recording_of, trials

# A common reference would spread each planted electrode over the few others.
SMALL = ["sim.channels=16", "sim.rate_hz=500", "signal.reference=none", "decoder.kind=kalman"]
TIDY = ["sim.bursts=0", "sim.high_pass_hz=0", "sim.direction=slow"]
NO_SLOW = ["features.slow=false", "features.delta=false"]


def findings_of(config, *recordings):
    return analyse(Sources(config, "test settings", recordings))


@pytest.fixture(scope="module")
def simulated():
    config = load_config("ecog-pursuit", [*SMALL, "sim.lead_s=0.2", "sim.snr=1.5", *NO_SLOW, *TIDY])
    return findings_of(config, record(config, 120, seed=1)), Rig(config).planted


def test_the_planted_electrodes_bands_and_lag_are_found(simulated):
    findings, planted = simulated
    assert set(opening.telling_electrodes(findings)) == {f"E{n + 1}" for n in planted.electrodes}
    assert findings.carriers.lead_s == pytest.approx(0.2, abs=0.03)
    bands = opening.telling_bands(findings)
    assert list(bands["velocity"]) == [SLOW]
    assert {"beta", "high gamma"} <= set(bands["speed"])
    assert findings.forms["phase"].whole > max(0.4, 2 * findings.forms["magnitude"].whole)
    heaviest = findings.carriers.weights[1, findings.survey.bands.index("high gamma")].argmax()
    assert heaviest in planted.electrodes


def test_the_planted_tuning_is_found(simulated):
    findings, planted = simulated
    tuning, slow, gamma = findings.tuning, *map(findings.survey.bands.index, (SLOW, "high gamma"))
    directed = (planted.strength > 0) & ~planted.speed_type
    np.testing.assert_array_equal(tuning.velocity_type[slow], directed)
    np.testing.assert_array_equal(tuning.speed_type[slow], planted.speed_type)
    np.testing.assert_array_equal(tuning.speed_type[gamma], planted.strength > 0)
    errors_rad = (tuning.direction.preferred_rad[slow] - planted.preferred_rad)[directed]
    assert np.cos(errors_rad).min() > np.cos(np.radians(20))


def test_the_band_that_the_decoder_lacks_is_advised_as_a_setting_that_loads(simulated):
    (setting,) = [item.setting for item in advise(simulated[0]) if SLOW in item.text]
    config = load_config("ecog-pursuit", [*NO_SLOW, *shlex.split(setting)])
    assert "slow" in [feature.kind for feature in config.features.values()]


@pytest.mark.slow
def test_nothing_is_found_in_pure_noise():
    config = load_config("ecog-pursuit", [*SMALL, "sim.snr=0"])
    findings = findings_of(config, record(config, 60, seed=1))
    assert not findings.worked
    assert findings.carriers.lead_s is None
    tested = findings.carriers.bands, findings.carriers.electrodes, findings.tuning.curves
    assert not any(each.significant.any() for each in (*tested, findings.tuning.direction.curves))


def test_a_signal_that_follows_a_movement_along_a_line_is_flagged():
    findings = findings_of(load_config("binned", ["decoder.kind=kalman"]), rates(0, dims=1, lead=-3))
    assert findings.carriers.lead_s == pytest.approx(-0.15, abs=0.03)
    assert findings.tuning.direction is None
    assert findings.tuning.velocity_type[0].tolist() == [True] + 5 * [False]
    assert any("follows the movement" in item.text for item in advise(findings))


@pytest.mark.slow
def test_classes_are_found_where_and_when_they_were_put():
    config = load_config("binned-direction", ["decoder.offset_s=0.5", "decoder.window_s=0.4"])
    late = findings_of(config, trials(0, each=30))
    assert late.over_time.x[late.over_time.accuracy.argmax()] < 0.7
    (setting,) = [item.setting for item in advise(late) if "window" in item.text]

    config = load_config("binned-direction", [setting, "decoder.window_s=0.4"])
    findings = findings_of(config, trials(1), trials(2))
    assert findings.worked
    assert set(opening.telling_electrodes(findings)) == set("0123")
    assert findings.by_channels.accuracy[0] < findings.by_channels.accuracy[-1]
    assert findings.by_trials.accuracy[0] < findings.by_trials.accuracy[-1]
    assert np.isnan(findings.across.diagonal()).all()
    assert findings.across[0, 1] > 0.6


@pytest.mark.slow
def test_no_class_is_found_in_pure_noise():
    findings = findings_of(load_config("binned-direction"), trials(0, gain=0))
    assert not findings.worked
    assert not opening.telling_electrodes(findings)
    assert not findings.class_carriers.bands.significant.any()


@pytest.mark.parametrize("rate_hz", [14, 100, 160, 256, 500, 2048, 30_000])
@pytest.mark.parametrize("made", [rates(0), trials(0)], ids=["movement", "trials"])
def test_the_chosen_preset_fits_the_rate_and_the_recording(rate_hz, made):
    recording = recording_of(np.zeros((9, 6)), rate_hz, movement=made.movement, markers=made.markers)
    config = load_config(*suit([recording]))
    assert config.decoder.classifies == bool(made.markers)
    assert all(getattr(f, "band_hz", (0, 0))[1] < rate_hz / 2 for f in config.features.values())


def test_each_of_four_axes_is_tested_and_named():
    recording = rates(0, steps=600, dims=4, gain=2.0)
    velocity = recording.movement.velocity.copy()
    velocity[:, 1] = velocity[::-1, 1]
    movement = replace(recording.movement, velocity=velocity, names=tuple("abcd"))
    findings = findings_of(
        load_config("binned", ["decoder.kind=kalman"]), replace(recording, movement=movement)
    )
    table = next(axes.section(findings))
    assert [row[0] for row in table.rows if row[1].endswith("*")] == ["a", "c", "d"]
    assert findings.tuning.by_axis[3][1].snr.argmax() == 3

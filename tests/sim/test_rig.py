"""The rig's signals, measured with scipy against what was planted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bci_rt.errors import InputError
from bci_rt.settings import load_config
from bci_rt.sim.calibration import record
from bci_rt.sim.rig import Rig
from tests.sim.scenes import scene

RATES = {"ecog": 1024, "lfp": 1000, "spikes": 30_000, "eeg": 160}
TIDY = {"bursts": 0, "high_pass_hz": 0, "offset_uv": 0}


def config(amplifier="ecog", channels=64, **sim):
    table = {"amplifier": amplifier, "channels": channels, "rate_hz": RATES[amplifier], **TIDY, **sim}
    return load_config("ecog-pursuit", {f"sim.{key}": value for key, value in table.items()})


def steady(rig, axes, seconds):
    """The signal while the subject holds one velocity, 1.5 × `axes`."""
    rig.follow(axes)
    rate = round(rig.layout.rate_hz)
    rig.advance(rate // 2)
    return rig.advance(seconds * rate)[0].astype(float)


def power(samples, band_hz, rate_hz):
    at_hz, density = signal.welch(samples, rate_hz, nperseg=round(rate_hz), axis=0)
    return density[(at_hz >= band_hz[0]) & (at_hz <= band_hz[1])].mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("amplifier", RATES)
@settings(max_examples=5)
@given(cuts=st.lists(st.floats(0, 1), max_size=20))
def test_chunking_changes_no_sample(amplifier, cuts):
    faults = [{"kind": kind, "at_s": 0.303, "seconds": 0.05} for kind in ("noisy", "artefact")]
    drift = {"over_s": 0.3, "gain": 0.2, "baseline": 0.2, "rotation_deg": 40, "lost": 0.2}
    chosen = config(amplifier, 6, faults=faults, drift=drift, bursts=1, high_pass_hz=0.5, offset_uv=100)
    whole, pieces = Rig(chosen, 5), Rig(chosen, 5)
    whole.see(scene())
    pieces.see(scene())
    samples = RATES[amplifier] // 2
    expected, axes = whole.advance(samples)
    edges = [0, *sorted(round(cut * samples) for cut in cuts), samples]
    parts = [pieces.advance(size) for size in np.diff(edges)]
    assert np.concatenate([block for block, _ in parts]).tobytes() == expected.tobytes()
    assert parts[-1][1] == axes != [0, 0]


def test_the_seed_changes_the_noise_and_the_setting_changes_the_brain():
    first, again, other = Rig(config(), 1), Rig(config(), 2), Rig(config(seed=1), 1)
    assert not np.array_equal(first.advance(50)[0], again.advance(50)[0])
    np.testing.assert_array_equal(first.planted.preferred, again.planted.preferred)
    assert not np.array_equal(first.planted.electrodes, other.planted.electrodes)


@pytest.mark.parametrize("amplifier", RATES)
def test_with_no_snr_the_intention_leaves_no_trace(amplifier):
    chosen = config(amplifier, 8, snr=0)
    np.testing.assert_array_equal(steady(Rig(chosen), [1, 0], 1), steady(Rig(chosen), None, 1))


@pytest.mark.slow
def test_the_background_is_pink_shared_among_neighbours_and_hums():
    rig = Rig(config())
    samples = steady(rig, None, 30)
    plain = np.setdiff1d(np.arange(64), rig.planted.electrodes)
    at_hz, density = signal.welch(samples[:, plain], 1024, nperseg=2048, axis=0)
    level = dict(zip(at_hz, density.mean(axis=1), strict=True))
    assert np.sqrt(level[1]) == pytest.approx(22, rel=0.15)
    assert np.log(level[6] / level[1]) / np.log(6) == pytest.approx(-1, abs=0.2)
    assert np.log(level[120] / level[30]) / np.log(4) == pytest.approx(-2, abs=0.2)
    assert level[50] > 20 * level[45]
    places = rig.planted.positions_mm[plain]
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    alike = np.corrcoef(samples[:, plain].T)
    assert alike[apart == 10].mean() > 0.4
    assert alike[apart > 60].mean() < 0.15


@pytest.mark.slow
def test_beta_falls_and_gamma_rises_with_speed_on_the_planted_electrodes_alone():
    rig = Rig(config())
    resting, moving = steady(rig, None, 20), steady(rig, [0.7, 0], 20)
    tuned = rig.planted.strength > 0
    beta, gamma = (power(moving, band, 1024) / power(resting, band, 1024) for band in ((15, 28), (70, 140)))
    assert beta[tuned].max() < 0.8
    assert gamma[tuned].min() > 1.1
    np.testing.assert_allclose(gamma[~tuned], 1, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("lead_s", [0.05, 0.2])
def test_the_slow_potential_has_the_planted_lead_and_tuning(lead_s):
    chosen = config(channels=16, rate_hz=500, snr=5, lead_s=lead_s)
    recording, planted = record(chosen, 30), Rig(chosen).planted
    picked = (planted.strength > 0) & ~planted.speed_type
    slow = signal.sosfiltfilt(signal.butter(2, 8, fs=500, output="sos"), recording.read(0, 15_000), axis=0)
    slow, velocity = slow[4::5, picked], recording.movement.velocity
    design = np.column_stack([velocity, np.ones(len(velocity))])
    fits = [np.linalg.lstsq(design[30:], slow[30 - lag : len(slow) - lag]) for lag in range(30)]
    best = np.argmin([fit[1].sum() for fit in fits])
    assert best / 100 == pytest.approx(lead_s, abs=0.011)
    expected = 250 * planted.strength[picked] * planted.preferred[picked, :2].T
    np.testing.assert_allclose(fits[best][0][:2], expected, atol=30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("amplifier", "band_hz", "sign"), [("lfp", (1, 4), 1), ("lfp", (60, 140), 1), ("eeg", (8, 13), -1)]
)
def test_a_cued_direction_shows_in_the_pattern_of_power_before_any_movement(amplifier, band_hz, sign):
    def cued(label):
        rig = Rig(config(amplifier, 32))
        blocks = []
        for _ in range(20):
            rig.see(scene(phase="delay", label=label, choices={"up": [0, 0.7], "down": [0, -0.7]}))
            block, axes = rig.advance(RATES[amplifier] * 9 // 10)
            blocks.append(block)
        assert axes == [0, 0]
        return power(np.concatenate(blocks), band_hz, RATES[amplifier]), rig.planted

    (up, planted), (down, _) = cued("up"), cued("down")
    assert sign * np.corrcoef(np.log(up / down), planted.strength * planted.preferred[:, 1])[0, 1] > 0.9


@pytest.mark.slow
def test_units_fire_faster_in_their_preferred_direction():
    def rates(axes):
        samples = steady(rig, axes, 3)
        filtered = signal.sosfilt(signal.butter(2, [300, 5000], "band", fs=30_000, output="sos"), samples.T)
        threshold = -4 * np.median(abs(filtered), axis=1, keepdims=True) / 0.6745
        return (np.diff((filtered < threshold).astype(int)) == 1).sum(axis=1) / 3

    rig = Rig(config("spikes", 24))
    assert (rig.advance(0)[0].dtype, rig.layout.scale[0]) == (np.int16, 0.25)
    assert 10 < rates(None).mean() < 30
    change = rates([0.7, 0]) - rates([-0.7, 0])
    assert np.corrcoef(change, rig.planted.strength * rig.planted.preferred[:, 0])[0, 1] > 0.9


def test_rotation_turns_the_tuning_anticlockwise():
    turned = steady(Rig(config(drift={"over_s": 0.01, "rotation_deg": 90})), [0, 0.5], 1)
    np.testing.assert_allclose(turned, steady(Rig(config()), [0.5, 0], 1), atol=0.01)


@pytest.mark.parametrize("amplifier", ["ecog", "spikes"])
def test_gain_drifts_and_channels_are_lost_only_from_the_start_of_drift(amplifier):
    rate = RATES[amplifier]
    drift = {"start_s": 0.2, "over_s": 0.2, "gain": 0.3, "lost": 0.25}
    drifted, plain = (Rig(config(amplifier, **more)).advance(rate)[0] for more in ({"drift": drift}, {}))
    np.testing.assert_array_equal(drifted[: rate // 5], plain[: rate // 5])
    gain = drifted[rate // 2 :].std(axis=0) / plain[rate // 2 :].std(axis=0)
    assert (gain == 0).sum() == 16
    assert np.log(gain[gain > 0]).std() == pytest.approx(0.3, abs=0.1)


def test_baseline_drift_changes_resting_power():
    drifted, plain = Rig(config("lfp", drift={"over_s": 0.1, "baseline": 0.5})), Rig(config("lfp"))
    ratio = power(steady(drifted, None, 2), (60, 140), 1000) / power(steady(plain, None, 2), (60, 140), 1000)
    assert ratio.min() < 0.8
    assert ratio.max() > 2


def test_a_held_command_fades_behind_the_high_pass():
    def response(edge_hz):
        chosen = config(channels=16, high_pass_hz=edge_hz, snr=100, direction="slow")
        rig = Rig(chosen)
        electrode = np.argmax(rig.planted.strength * rig.planted.speed_type)
        return steady(rig, [0.5, 0], 2)[:, electrode].reshape(2, -1).mean(axis=1)

    (first, second), (early, late) = response(0), response(None)
    assert second / first == pytest.approx(1, abs=0.02)
    assert late / early == pytest.approx(np.exp(-2 * np.pi * 0.15), abs=0.02)


def test_each_session_has_offsets_of_its_own():
    first, second = (steady(Rig(config(offset_uv=2000), seed), None, 1).mean(axis=0) for seed in (1, 2))
    assert first.std() == pytest.approx(2000, rel=0.25)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.4


def test_the_hum_does_not_follow_the_nodes_setting():
    chosen = config(channels=4, mains_hz=60)
    chosen = chosen.model_copy(update={"signal": chosen.signal.model_copy(update={"mains_hz": 50})})
    samples = steady(Rig(chosen), None, 5)
    assert (power(samples, (60, 60), 1024) > 10 * power(samples, (50, 50), 1024)).all()


@pytest.mark.slow
def test_bursts_come_and_go_on_all_electrodes_together():
    restless, calm = (steady(Rig(config(channels=16, bursts=size)), None, 60) for size in (1, 0))
    bursts = restless - calm
    assert 0.2 < (bursts.reshape(60, -1).std(axis=1) > 20).mean() < 0.7
    assert 0.1 < (bursts - bursts.mean(axis=1, keepdims=True)).std() / bursts.std() < 0.3


@pytest.mark.parametrize(("carrier", "slow", "gamma"), [("both", 1, 1), ("slow", 1, 0), ("gamma", 0, 1)])
def test_direction_is_carried_where_the_setting_says(carrier, slow, gamma):
    chosen = config(channels=16, direction=carrier)
    right, left = (steady(Rig(chosen), [x, 0], 2) for x in (0.6, -0.6))
    assert (abs((right - left).mean(axis=0)).max() > 10) == slow
    assert (abs(np.log(power(right, (70, 140), 1024) / power(left, (70, 140), 1024))).max() > 0.1) == gamma


def test_the_response_is_laid_over_a_recording(tmp_path):
    neural = np.random.default_rng(0).normal(0, 30, (1500, 6))
    np.savez(tmp_path / "real.npz", neural=neural, neural_rate=500)
    rig = Rig(config(background=str(tmp_path / "real.npz")))
    assert (rig.layout.channels, rig.layout.rate_hz) == (6, 500)
    untuned = np.flatnonzero(rig.planted.strength == 0)[0]
    heard = rig.advance(3000)[0][:, untuned]
    centred = neural[:, untuned] - neural[:, untuned].mean()
    assert signal.correlate(heard - heard.mean(), centred).max() > 0.45 * centred @ centred


def test_scatter_turns_each_electrodes_tuning_on_its_own():
    def tuning(**drift):
        chosen = config(snr=100, direction="slow", drift={"over_s": 0.01, **drift})
        x, y, left, down = (
            steady(Rig(chosen), axes, 1).mean(axis=0) for axes in np.vstack([np.eye(2), -np.eye(2)]) / 2
        )
        return x - left + 1j * (y - down)

    planted = Rig(config()).planted
    turns = np.angle(tuning(scatter_deg=45) * tuning().conj(), deg=True)[
        (planted.strength > 0) & ~planted.speed_type
    ]
    assert turns.std() == pytest.approx(45, rel=0.4)


def test_spikes_need_a_fast_amplifier():
    with pytest.raises(InputError, match=r"sim\.rate_hz"):
        Rig(config("spikes", rate_hz=1000))

"""What is not brain is not decoded as brain, and what is brain stays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import bci_rt
from bci_rt.config.devices import read_amplifier
from bci_rt.config.header import Header
from bci_rt.config.non_neural import counts_or_ramps, excerpts, kinds_of, set_aside
from bci_rt.config.signal import SignalSettings
from bci_rt.errors import InputError
from bci_rt.model.matching import match_channels
from bci_rt.recording import Layout
from tests.toy import recording_of, samples_of, tuned, untuned

NOT_BRAIN = {
    "muscle": "EMG|emg_2|EMG Arm|sEMG1|LeftEMG|EMGflexor|Chin1|POL EMG1|ARMEMG|biceps_r|EEG EMG2-Ref",
    "eye": "EOG|VEOG|hEOG|EOG VEOG|EOGl|LOC|gaze_x|Pupil size",
    "heart": "ECG ECG1|EKG2|ECGL|Pulse|PPG 1|HR",
    "trigger": "trigger|Trig|triggerStream|Marker0|Marker Channel|STI 014|STI101|Status|MKR1+|DIN1|TTL|Event"
    "|Digital Channel 0 (D11)|stim",
    "counter": "Counter|SampleCounter|Sample Index|sample_idx|PacketNumber|frame|count",
    "clock": "lsl_timestamp|Timestamp (Formatted)|time|Time (s)|time_ms",
    "motion": "pos_x (cm)|pos_7|pos_grip|vel_y|acc1|ACC X|AccZ|Accel Channel 0|GyroX|hand_x|Force|MOV_RIGHT"
    "|elbow [deg]|JoystickY",
    "analogue input": "ainp1|ainp16|Analog Channel 2|ANALOG-IN-1|ADC1|POL DC01|ai0",
    "auxiliary": "AUX1|Right AUX|A-AUX2|Misc|SaO2 X9|SpO2|Resp|GSR1|Temp|Battery Level|Photodiode|Not Used",
}
BRAIN = (
    "Fp1|Fc5.|AF7|T3|A1|M2|Iz|POz|PPO9h|EEG C3-Ref|C3-A2|E17|X1|chan12|elec1-96|17|A-000|CSC4|EXG Channel 0|"
    "ECoG1|ECOG_RIGHT_0|LFP_STN_stim|PreCG3|PRECG4|LACC1|RAMY01|LOC3|HR2|TRI4|Trigone2|MOT1|Hand3|G1 (uV)|"
    "spike_count_3|counts_4|count_2|unit_5|rate_0|SMA2|FEF1|AINS2|MEG 0113|TEMG1|A'1|ID7|Ch 3 [mV]|mouse1_V1"
)


def test_labels_that_are_not_brain_are_known_by_kind():
    for kind, labels in NOT_BRAIN.items():
        for label in labels.split("|"):
            assert kinds_of(["C3", label]) == {1: kind}, label


def test_electrodes_keep_their_place():
    labels = BRAIN.split("|")
    assert [labels[column] for column in kinds_of(labels)] == []


@pytest.mark.parametrize("stem", ["ACC", "AIN", "TEMP", "POS", "DC", "PPG"])
def test_a_name_of_both_anatomy_and_a_sensor_goes_by_its_contacts_and_its_type(stem):
    contacts = [f"{stem}{number}" for number in range(1, 9)]
    assert not kinds_of(contacts)
    assert list(kinds_of(contacts[:3])) == [0, 1, 2]
    assert not kinds_of(contacts[:3], ["SEEG"] * 3)


def test_types_and_units_count_with_any_label():
    types = ["EEG", "EMG", "eog", "ECG", "Misc", "stim", "EEG", "ECoG"]
    units = ["uV", "", "", "", "", "", "m/s^2", "counts"]
    kinds = {1: "muscle", 2: "eye", 3: "heart", 4: "auxiliary", 5: "trigger", 6: "motion"}
    assert kinds_of([""] * 8, types, units) == kinds


def test_counters_and_ramps_are_known_by_their_samples():
    rng, n = np.random.default_rng(0), np.arange(50_000)
    counting = [
        n,
        -3 * n,
        n % 4,
        n % 256,
        n.astype(np.int16),
        n // 32,
        np.float32(4000 + n / 2000),
        1.7e9 + np.cumsum(rng.uniform(0, 0.004, len(n))),
        np.where(n % 97, n % 1000 / 1000, np.nan),
    ]
    brain = [
        rng.normal(size=len(n)),
        n + 20 * rng.normal(size=len(n)),
        np.cumsum(rng.normal(size=len(n))),
        np.sin(2 * np.pi * n / 6250),
        rng.poisson(0.01, len(n)),
        signal.lfilter([1], [1, -0.98], rng.poisson(0.01, len(n))),
        0 * n,
        np.full(len(n), np.inf),
    ]
    table = np.column_stack(counting + brain)
    found = counts_or_ramps(excerpts(lambda start, stop: table[start:stop], *table.shape))
    assert found.tolist() == [True] * len(counting) + [False] * len(brain)


def stream(*labels, **settings):
    columns = tuple({"label": label, "unit": "mV"} for label in labels)
    return read_amplifier(Header("amp", "EEG", len(labels), 500, columns=columns), SignalSettings(**settings))


def test_a_stream_says_what_it_sets_aside_and_a_setting_takes_it_back():
    labels = "C3", "EMG1", "EMG2", "ainp1"
    reading = stream(*labels)
    assert reading.layout.aside == (1, 2, 3)
    assert "EMG1, EMG2 (muscle); ainp1 (analogue input). signal.include" in reading.notes[0]
    assert stream(*labels, include="emg*").layout.aside == (3,)
    assert stream(*labels, include=["EMG2", 3]).layout.aside == (1,)
    with pytest.raises(InputError, match="Did you mean 'ainp1'"):
        stream(*labels, include="ainp")


def test_a_stored_model_keeps_its_channels_and_their_scale():
    layout = stream("C3", "EMG1").layout
    match = match_channels(replace(layout, aside=()), layout)
    assert match.columns == [0, 1] and "does not look neural: EMG1" in match.warning
    assert layout.scale == (1000, 1000)


def test_analogue_inputs_alone_are_the_signal_and_muscles_alone_are_not():
    layout, notes = set_aside(Layout(500, 3, ("ainp1", "ainp2", "Trig")))
    assert layout.aside == (2,)
    assert "no channel looks neural: ainp1, ainp2" in notes[0]
    assert set_aside(Layout(500, 2, ("EMG1", "EMG2")))[0].aside == (0, 1)


def test_noise_beside_muscles_and_a_counter_does_not_train(tmp_path):
    moving = tuned(channels=2, noise=0.1)
    noise = np.random.default_rng(2).normal(size=(moving.samples, 8))
    np.savez(
        tmp_path / "a.npz",
        neural=np.c_[noise, samples_of(moving), np.arange(moving.samples) % 256],
        neural_rate=20,
        position=moving.movement.position,
        channel_names=[*"abcdefgh", "EMG1", "EMG2", "i"],
    )
    recording = bci_rt.read(tmp_path / "a.npz")
    assert "EMG1, EMG2 (muscle); i (counting or ramping)" in recording.notes[0]
    assert not bci_rt.train(untuned("binned"), recording).above_chance
    config = untuned("binned", {"signal.include": "EMG*"})
    model = bci_rt.train(config, bci_rt.read(tmp_path / "a.npz", config))
    assert (model.layout.aside, model.above_chance) == ((10,), True)


@pytest.mark.slow
@pytest.mark.parametrize(("copied", "noise"), [("position", 0), ("velocity", 0.3), (None, 0)])
def test_a_fit_that_rests_on_a_copy_of_the_controller_warns(copied, noise):
    source, rng = tuned(), np.random.default_rng(3)
    neural = samples_of(source)
    if copied:
        neural, axis = rng.normal(size=neural.shape), getattr(source.movement, copied)[:, 1]
        neural[:, 4] = 7 - np.roll(axis, 2) / axis.std() + noise * neural[:, 4]
    model = bci_rt.train(untuned("binned"), recording_of(neural, 20, source.movement.position))
    said = [text for text in model.warnings if "copy of the controller" in text]
    assert ["channel 4." in text for text in said] == [True] * bool(copied)

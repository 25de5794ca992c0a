"""MATLAB files as labs save them: variables of any name, structs, FieldTrip and EEGLAB."""

import mne
import numpy as np
import pytest
from scipy.io import savemat

from bci_rt.errors import InputError
from bci_rt.storage.describe import taken_line
from bci_rt.storage.read import read
from tests.storage.files import decoded, microvolts, settings, whole

RNG = np.random.default_rng(0)
NEURAL, KIN = RNG.normal(0, 20, (1000, 3)), RNG.normal(size=(1000, 2))


@pytest.fixture
def saved(tmp_path):
    def save(variables, name="a.mat", **overrides):
        savemat(tmp_path / name, variables, appendmat=False)
        return read(tmp_path / name, settings(**overrides) if overrides else None)

    return save


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for at, item in enumerate(items):
        cells[0, at] = item
    return cells


def structs(**fields):
    rows = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, values in fields.items():
        rows[name] = cell(*values)
    return rows


@pytest.mark.parametrize("name", ["rate", "fs", "srate", "Time"])
def test_what_is_named_is_the_signal_whatever_it_is_called(saved, name):
    recording = saved({name: NEURAL, "kin": KIN}, signal__stream=name, hand__stream="kin", file__rate_hz=20)
    np.testing.assert_array_equal(whole(recording), NEURAL)
    np.testing.assert_array_equal(recording.movement.position, KIN)
    assert f"3 channels at 20 Hz with no stated unit, from {name!r}" in taken_line(recording)


@pytest.mark.parametrize(
    ("variables", "overrides", "message"),
    [
        ({"kin": KIN}, {"hand__stream": "kin"}, "no regularly sampled signal"),
        ({"kin": KIN}, {}, "no regularly sampled signal"),
        ({"kin": KIN}, {"hand__stream": "kin", "signal__stream": "kin"}, "leaves no signal"),
        ({"a": KIN, "b": KIN}, {"hand__stream": "b"}, "leaves no signal"),
        (
            {"rates": NEURAL, "x": KIN},
            {"hand__stream": "x", "signal__stream": "spikes"},
            "no stream 'spikes'",
        ),
        ({"neural": NEURAL, "rates": NEURAL}, {"signal__stream": "ratse"}, "no stream 'ratse'"),
        ({"cube": np.ones((4, 4, 4)), "x": KIN}, {"signal__stream": "cube"}, "no table of numbers"),
        ({"neural": NEURAL, "fs": 1e-6}, {}, "at least 0.1 Hz"),
    ],
)
def test_nothing_else_stands_in_for_the_signal(saved, variables, overrides, message):
    with pytest.raises(InputError, match=message):
        saved({"fs": 20} | variables, **overrides)


def test_a_copy_of_the_movement_in_the_signal_is_set_aside(saved):
    recording = saved({"data": np.hstack([NEURAL, KIN]), "hand_vel": KIN, "fs": 20}, hand__stream="hand_vel")
    assert recording.layout.aside == (3, 4) and recording.movement.position is None
    np.testing.assert_array_equal(recording.movement.velocity, KIN)


@pytest.mark.parametrize(
    "axes",
    [{"hand__channels": "CursorPosX,CursorPosY"}, {"hand__stream": ["CursorPosX", "cursorposy"]}],
)
def test_each_axis_and_the_cues_may_be_a_variable(saved, axes):
    stim = np.repeat([0, 11, 0, 12, 0], 200)
    variables = {
        "data": NEURAL,
        "CursorPosX": KIN[:, :1],
        "CursorPosY": KIN[:, 1:],
        "stim": stim,
        "Pay": stim + 1,
    }
    recording = saved(variables, file__rate_hz=1000, **axes)
    np.testing.assert_array_equal(recording.movement.position, KIN)
    assert recording.movement.names == ("CursorPosX", "CursorPosY")
    assert (recording.markers, decoded(recording)) == (((0.2, "11"), (0.6, "12")), ["0", "1", "2"])
    assert taken_line(recording).endswith("Left out: Pay, the idle code 0.")
    assert len(saved(variables, file__rate_hz=1000, file__events="pay").markers) == 5


SLOW = KIN[::5]


@pytest.mark.parametrize(
    "variables",
    [
        {"glove": {"fs": 20, "x": SLOW}, "ecog": {"x": NEURAL, "SamplingRate": 100}},
        {"glove": {"x": SLOW, "info": {"fs": 20}}, "ecog": NEURAL, "params": {"srate": 100}},
        {"glove": SLOW, "glove_fs": 20, "ecog": NEURAL, "fs": 100},
        {
            "glove": {"x": SLOW, "t": 50 + np.arange(200) / 20},
            "ecog": {"x": NEURAL, "time_ms": 50_000 + 10 * np.arange(1000)},
        },
        {"runs": structs(x=[SLOW, NEURAL], fs=[20, 100])},
        {"runs": cell({"x": SLOW, "fs": 20}, {"x": NEURAL, "fs": 100})},
    ],
)
def test_every_struct_has_its_own_rate(saved, variables):
    signal, hand = ("runs.2", "runs.1") if "runs" in variables else ("ecog", "glove")
    recording = saved(variables, signal__stream=signal, hand__stream=hand)
    assert (recording.layout.rate_hz, recording.notes) == (100, ())
    np.testing.assert_allclose(recording.movement.times_s, np.arange(200) / 20, atol=1e-9)


def test_another_signals_rate_is_not_borrowed(saved):
    with pytest.raises(InputError, match="does not state the rate of 'ecog'"):
        saved({"ecog": NEURAL, "glove": {"x": SLOW, "fs": 20}}, hand__stream="glove")


@pytest.mark.parametrize("stated", [50, 0])
def test_the_setting_corrects_a_rate_and_the_movement_follows(saved, stated):
    recording = saved({"neural": NEURAL, "neural_rate": stated, "position": KIN}, file__rate_hz=100)
    assert (recording.layout.rate_hz, recording.movement.times_s[-1]) == (100, 9.99)


def test_a_struct_gives_its_channels_names_and_units(saved):
    eeg = {
        "data": NEURAL / [1e3, 1e6, 1],
        "fs": 100,
        "labels": cell("C3", "C4", "EMG"),
        "units": cell("MV", "volts", "uV"),
    }
    recording = saved({"eeg": eeg})
    np.testing.assert_allclose(microvolts(recording), NEURAL)
    assert decoded(recording) == ["C3", "C4"]


def fieldtrip(trials, **fields):
    header = {"Fs": 1000.0, "label": cell("X", "C3", "C4", "B1"), "chanunit": cell("V", "mV", "uV", "uV")}
    header["chantype"] = cell("unknown", "eeg", "eeg", "ecg")
    times = [np.arange(len(trial)) / 250 - 0.2 * (len(trials) > 1) for trial in trials]
    samples = cell(*(trial.T / [[1000], [1], [1]] for trial in trials))
    return {
        "hdr": header,
        "label": cell("C3", "C4", "B1").T,
        "time": cell(*times),
        "trial": samples,
        **fields,
    }


@pytest.mark.parametrize("rate", [{"fsample": 250.0}, {}])
def test_resampled_fieldtrip_data_keeps_its_own_rate_names_units_and_events(saved, rate):
    event = structs(
        type=["STATUS", "rest", "STATUS"], sample=[1001, 2001, 3001], value=[5, np.zeros((0, 0)), 7]
    )
    recording = saved({"data": fieldtrip([NEURAL], cfg={"event": event}, **rate)})
    np.testing.assert_allclose(microvolts(recording), NEURAL)
    assert (recording.layout.rate_hz, decoded(recording)) == (250, ["C3", "C4"])
    assert recording.markers == ((1, "5"), (2, "rest"), (3, "7"))


@pytest.mark.parametrize("ends", [[300, 600], [500]])
def test_fieldtrip_trials_are_joined_and_labelled_at_their_time_zero(saved, ends):
    info = np.array([[0, 9], [1, 8], [0, 7]])[: len(ends) + 1]
    data = {"data": fieldtrip(np.split(NEURAL, ends), fsample=250.0, trialinfo=info)}
    recording = saved(data, signal__stream="data")
    np.testing.assert_allclose(microvolts(recording), NEURAL)
    expected = [
        (pytest.approx(start / 250 + 0.2), str(row[0])) for start, row in zip([0, *ends], info, strict=True)
    ]
    assert list(recording.markers) == expected
    assert saved(data, file__events="trialinfo.2").markers[1].label == "8"


def eeglab(data, **fields):
    places = structs(labels=["C3", "C4", "B1"], type=["EEG", np.zeros((0, 0)), "EOG"])
    event = structs(type=["left", "boundary", "right"], latency=[101.0, 300.5, 501.0], duration=[0.0] * 3)
    sizes = {"nbchan": 3.0, "pnts": 1000.0, "trials": 1.0, "srate": 100.0, "xmin": 0.0, "xmax": 9.99}
    return {"data": data, "chanlocs": places, "event": event, **sizes, **fields}


@pytest.mark.parametrize("form", ["struct", "fields", "fdt"])
def test_eeglab_agrees_with_mne(saved, tmp_path, form):
    values = NEURAL.astype("<f4")
    values.tofile(tmp_path / "a.fdt")
    struct = eeglab("a.fdt" if form == "fdt" else values.T)
    recording = saved(struct if form == "fields" else {"EEG": struct}, "a.set")
    raw = mne.io.read_raw_eeglab(tmp_path / "a.set", preload=True, verbose="error")
    np.testing.assert_allclose(recording.read(5, 900), 1e6 * raw.get_data().T[5:900], rtol=1e-6)
    assert (recording.layout.names, decoded(recording)) == (tuple(raw.ch_names), ["C3", "C4"])
    cues = list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    assert list(recording.markers) == [cues[0], cues[2]]


def test_eeglab_epochs_in_a_mat_file_are_joined(saved):
    epochs = np.stack([part.T for part in np.split(NEURAL, 4)], axis=2)
    recording = saved({"EEG": eeglab(epochs, pnts=250.0, trials=4.0)}, file__rate_hz=200)
    np.testing.assert_array_equal(whole(recording), NEURAL)
    assert recording.markers == ((0.5, "left"), (2.5, "right"))
    with pytest.raises(InputError, match=r"no \.fdt file beside it"):
        saved({"EEG": eeglab("../other.fdt")}, "b.set")


def test_a_toolboxs_struct_may_hold_the_movement_and_a_lookalike_is_plain(saved):
    recording = saved({"data": fieldtrip([NEURAL], kin=KIN)}, hand__stream="kin")
    assert (recording.layout.rate_hz, recording.movement.times_s[-1]) == (250, 999 / 250)
    rows = np.arange(1000)
    plain = saved({"s": {"data": NEURAL, "trial": rows // 100, "label": rows // 500 + 1, "time": rows / 50}})
    assert (plain.layout.rate_hz, plain.markers) == (50, ((0, "1"), (10, "2")))

"""Reading streams by their metadata and by profiles. The XML is written as the programs' sources write it."""

import math

import pytest

from bci_rt.config import catalogue
from bci_rt.config.devices import read_amplifier, read_controller
from bci_rt.config.header import Header
from bci_rt.config.profiles import load_profile, suggest_profile
from bci_rt.config.signal import HandSettings, SignalSettings
from bci_rt.errors import InputError


def header(columns=(), desc="", channels=None, name="amp", type="EEG", format="float32"):
    fields = ("".join(f"<{key}>{value}</{key}>" for key, value in column.items()) for column in columns)
    listed = "".join(f"<channel>{text}</channel>" for text in fields)
    return Header.from_xml(
        f"<?xml version='1.0'?><info><name>{name}</name><type>{type}</type>"
        f"<channel_count>{channels or len(columns)}</channel_count><channel_format>{format}</channel_format>"
        f"<nominal_srate>1000.000</nominal_srate><desc><channels>{listed}</channels>{desc}</desc></info>"
    )


def labels(*names):
    return [{"label": name} for name in names]


def read(stream, **settings):
    return read_amplifier(stream, SignalSettings(**settings))


def test_units_and_factors_become_microvolts():
    units = [{"unit": unit} for unit in ("V", "mV", "\u00b5V", "\u03bcV", "furlongs")]
    raw = {"unit": "microvolts", "scaling_factor": "0,500000"}
    assert read(header([*units, raw])).layout.scale == (1e6, 1e3, 1, 1, 1, 0.5)


@pytest.mark.parametrize("columns", [(), labels("a"), labels("a", "a"), labels("", "")])
def test_missing_or_repeated_labels_leave_channels_to_their_positions(columns):
    layout = read(header(columns, channels=2)).layout
    assert (layout.names, layout.scale, layout.aside) == (None, None, ())


@pytest.mark.parametrize(
    ("unit", "format", "scale"), [("raw", "int16", (0.25,)), ("uV", "int16", None), ("uV", "float32", None)]
)
def test_blackrock_states_its_unit_on_the_stream(unit, format, scale):
    assert (
        read(header(labels("chan1"), f"<unit>{unit}</unit>", format=format), profile="blackrock").layout.scale
        == scale
    )


def test_neuroscan_is_scaled_by_its_misspelt_setting():
    stream = header((), "<settings><Resolusion>0.168000</Resolusion></settings>", 3, format="int32")
    layout = read(stream, profile="Neuroscan").layout
    assert (layout.scale, layout.aside) == ((0.168, 0.168, 1), (2,))
    assert read(stream).notes == (
        """'amp' looks like Neuroscan (App-NeuroscanAcquire). Set signal.profile = "neuroscan".""",
    )


def test_gtec_has_its_counter_among_the_data():
    reading = read(header(labels("1", "Counter", "3", "Digital IOs")), profile="gtec")
    assert (reading.layout.aside, reading.counter) == ((1, 3), (1, 1_000_000))
    assert read(header(labels("1", "2")), profile="gtec").counter is None


@pytest.mark.parametrize("counter", ["n", 1, "1"])
def test_a_counter_can_be_named_in_the_settings(counter):
    reading = read(header(labels("a", "n"), format="int16"), counter=counter)
    assert (reading.layout.aside, reading.counter) == ((1,), (1, 65_536))


def test_a_mouse_is_centred_turned_up_and_kept_in_the_workspace():
    stream = header(labels("MouseX", "MouseY"), type="Position", format="int32")
    mouse = read_controller(stream, HandSettings(profile=suggest_profile(stream).name), 2)
    assert mouse.axes([1230, 0]) == [0.5, 1]
    assert mouse.axes([0, 810]) == [-1, -0.5]
    assert mouse.axes([math.nan, 0]) is None


def test_hand_channels_override_the_profiles_axes():
    pad = header(labels("LeftX", "LeftY", "RightX", "RightY", "L2", "R2"), type="HID")
    settings = HandSettings(profile="gamepad", channels=("RightX", "RightY"))
    assert read_controller(pad, settings, 2).axes([0, 0, 0.25, 0.5, -1, -1]) == [0.25, -0.5]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Header.from_xml("<info>"), "cannot be read"),
        (lambda: header(channels=10**9), "at most"),
        (lambda: read(header([{"scaling_factor": "nan"}])), "as its scale"),
        (lambda: read(header(labels("Trigger"))), "No channel"),
        (lambda: read(header(labels("a", "count")), counter="cuont"), "Did you mean 'count'"),
        (lambda: read(header(channels=2), counter=2), "from 0 to 1"),
        (lambda: read(header(channels=2), profile="mouse"), "Give it as hand.profile"),
        (lambda: read_controller(header(channels=1), HandSettings(), 2), "needs 2 axes"),
    ],
)
def test_what_cannot_be_read_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_users_own_profiles_are_found_by_name_and_by_path(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "user_config_path", lambda *_, **__: tmp_path)
    (tmp_path / "profiles").mkdir()
    ours = tmp_path / "profiles" / "ours.toml"
    ours.write_text('match = ["name=AMP*"]\nmicrovolts_per_count = 0.195\n')
    (tmp_path / "profiles" / "broken.toml").write_text("asied = []")
    stream = header(channels=1, format="int16")
    assert suggest_profile(stream) == load_profile("ours") == load_profile(str(ours))
    assert read(stream, profile="ours").layout.scale == (0.195,)
    assert suggest_profile(header(channels=1, name="other")) is None
    with pytest.raises(InputError, match="Did you mean 'aside'"):
        load_profile("broken")

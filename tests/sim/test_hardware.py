"""The simulator posing as each shipped profile, heard by plain pylsl and by the node."""

import gc
import sys
from itertools import cycle

import numpy as np
import pytest

from bci_rt.config.devices import read_amplifier
from bci_rt.config.profiles import load_profile, suggest_profile
from bci_rt.config.sources import read_spike_events
from bci_rt.node.run import run_node
from bci_rt.resources import shipped
from bci_rt.settings import load_config
from bci_rt.sim.poses import AmplifierPose, ControllerPose, EventPose
from bci_rt.sim.rig import Rig
from bci_rt.wire.client import Client
from tests.sim.listening import listen, running, settings, simulating
from tests.support import WINDOWS, wait_for

# The format, microvolts a count, and channels besides the electrodes.
AMPLIFIERS = {
    "actichamp": ("float32", 1, 2),
    "blackrock": ("int16", 0.25, 0),
    "brainamp": ("int16", 0.1, 1),
    "gtec": ("float32", 1, 2),
    "micromed": ("float32", 1, 0),
    "nds": ("int16", 0.25, 0),
    "neuroscan": ("int32", 0.0298, 1),
    "ripple": ("float32", 1, 0),
}
# What is sent for half right and half up.
CONTROLLERS = {
    "gamecontroller": [0.5, -0.5, *[0] * 34],
    "gamepad": [0.5, -0.5, 0, 0, -1, -1],
    "mouse": [1230, 270],
}


@pytest.fixture
def interpreter_as_found():
    interval_s = sys.getswitchinterval()
    yield
    sys.setswitchinterval(interval_s)
    gc.unfreeze()


def test_every_shipped_profile_is_tried_here():
    assert {path.stem for path in shipped("hardware").glob("profiles/*")} == {
        *AMPLIFIERS,
        *CONTROLLERS,
        "nds-events",
    }


@pytest.mark.parametrize("name", [*AMPLIFIERS, *CONTROLLERS])
def test_a_pose_is_recognised_as_its_own_profile(name):
    config = settings(**{f"{load_profile(name).role}__profile": name}, signal__stream=None)
    pose = AmplifierPose(config, Rig(config).layout) if name in AMPLIFIERS else ControllerPose(config, 2)
    assert suggest_profile(pose.header).name == name


def test_a_pose_of_spike_events_is_recognised_and_read_back():
    config = load_config("utah-events", {"signal.profile": "nds-events", "signal.spike_channels": [1, 96]})
    rig = Rig(config)
    pose, counts = EventPose(config, rig.layout), rig.advance(20)[0]
    assert suggest_profile(pose.header).name == "nds-events"
    reading = read_spike_events(pose.header, config.signal, config.step_ms)
    assert reading.layout == rig.layout and counts.sum() > 200
    columns, _ = reading.columns(pose.encode(counts, 0))
    assert np.array_equal(np.bincount(columns, minlength=96), counts.sum(axis=0))


@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_controller_sends_its_own_units(name):
    assert ControllerPose(settings(hand__profile=name), 2).encode([0.5, 0.5]) == CONTROLLERS[name]


@pytest.mark.parametrize(("channels", "sample"), [([2, 0], [0.2, 0, 0.1]), (["b", "a"], [0.1, 0.2])])
def test_the_simulated_controller_has_the_channels_that_the_node_will_ask_for(channels, sample):
    assert ControllerPose(settings(hand__channels=channels), 2).encode([0.1, 0.2]) == sample


def test_a_posed_counter_wraps_as_the_devices_does():
    config = settings(signal__profile="gtec")
    rig = Rig(config)
    rows = AmplifierPose(config, rig.layout).encode(rig.advance(3)[0], 999_998)
    assert rows[:, 4].tolist() == [999_998, 999_999, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("amplifier", "controller"), list(zip(AMPLIFIERS, cycle(CONTROLLERS))))
def test_the_node_runs_against_each_profile(amplifier, controller, interpreter_as_found):
    blocks = [{"mode": "hand", "calibrate": False}]
    # Under Wine, one process cannot both send and take a thousand chunks a second.
    pace = {"sim__chunk_ms": 10} if WINDOWS else {}
    config = settings(signal__profile=amplifier, hand__profile=controller, blocks=blocks, sim__snr=0, **pace)
    sample_format, count_uv, others = AMPLIFIERS[amplifier]
    with (
        simulating(config),
        running(lambda stop: run_node(config, None, None, None, stop)) as node,
        Client.from_settings(config.publish) as client,
    ):
        listener = listen(config.signal.stream)
        rows, _ = listener.take(100)
        wait_for(lambda: node.done() or ((state := client.latest()) and state.task.hits))
    summary = node.result()
    assert summary["hits"] > 0
    assert summary["lost_samples"] == 0
    layout = read_amplifier(listener.header, config.signal).layout
    assert (listener.header.format, layout.aside) == (sample_format, tuple(range(4, 4 + others)))
    assert (layout.scale or (1,))[0] == count_uv
    # With no snr the samples do not depend on the subject; the node may have heard the first of them alone.
    made = Rig(config).advance(30_000)[0]
    start = abs(made - rows[0, :4] * count_uv).sum(axis=1).argmin()
    np.testing.assert_allclose(rows[:, :4] * count_uv, made[start : start + 100], atol=0.51 * count_uv)

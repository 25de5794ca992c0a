"""Recordings played over real LSL."""

import subprocess

import numpy as np
import pytest

from bci_rt.config.devices import read_amplifier
from bci_rt.config.signal import SignalSettings
from bci_rt.recording import Layout, Marker, Movement, Recording
from bci_rt.sim.player import play
from tests.sim.listening import find, listen, running, unique_name
from tests.support import BCI_RT, cli

NEURAL = np.random.default_rng(0).integers(-999, 999, (203, 3)).astype(np.int16)
LAYOUT = Layout(1000.0, 3, ("a", "é", "grip"), (0.25, 0.1, 1.0), (2,))
POSITION = np.arange(20.0).reshape(10, 2)
RECORDING = Recording(
    "test",
    LAYOUT,
    len(NEURAL),
    lambda start, stop: NEURAL[start:stop],
    Movement(np.arange(10) / 50, POSITION, -POSITION),
    (Marker(0.05, "left"), Marker(0.15, "right")),
)


def playing(name, speed=1.0, loop=False):
    return running(lambda stop: play(RECORDING, name, speed, loop, stop, lambda _: None))


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1, 4])
def test_a_loop_repeats_every_stream_with_time_running_on(speed):
    name = unique_name()
    with playing(name, speed, loop=True):
        hand, markers, neural = listen(f"{name}-hand"), listen(f"{name}-markers"), listen(name)
        rows, stamps = neural.take(3 * len(NEURAL))
        moves, move_stamps = hand.take(20)
        labels, label_stamps = markers.take(4)
    np.testing.assert_array_equal(rows, np.tile(NEURAL, (3, 1)))
    np.testing.assert_allclose(np.diff(stamps), 0.001 / speed, atol=1e-6)
    np.testing.assert_array_equal(moves, np.tile(np.hstack([POSITION, -POSITION]), (2, 1)))
    np.testing.assert_allclose((move_stamps[[1, 11]] - stamps[0]) * speed, [0.02, 0.223], atol=1e-6)
    assert labels[:, 0].tolist() == ["left", "right"] * 2
    np.testing.assert_allclose((label_stamps - stamps[0]) * speed, [0.05, 0.15, 0.253, 0.353], atol=1e-6)
    assert read_amplifier(neural.header, SignalSettings()).layout == LAYOUT


def test_nothing_is_played_to_nobody():
    name = unique_name()
    with playing(name) as run:
        find(name)
    assert run.result()["samples"] == 0


@pytest.mark.slow
def test_the_command_plays_a_file_to_its_last_sample(tmp_path):
    name, neural = unique_name(), np.random.default_rng(1).normal(size=(30, 2))
    np.savez(tmp_path / f"{name}.npz", neural=neural, neural_rate=100)
    with subprocess.Popen([*BCI_RT, "play", tmp_path / f"{name}.npz"], stdout=subprocess.PIPE) as process:
        try:
            rows, _ = listen(name).take(30)
            process.wait(60)
        finally:
            process.kill()
        assert process.stdout.read().splitlines() == [b"Played 30 samples."]
    np.testing.assert_array_equal(rows, neural)


@pytest.mark.slow
def test_the_command_refuses_a_speed_of_nothing():
    assert "--speed" in cli("play", "any.npz", "--speed=0", status=2).stderr

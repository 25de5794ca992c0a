"""The simulator as others meet it: over LSL and the public wire."""

import json
import subprocess
import time

import msgspec
import numpy as np
import pylsl
import pytest
import zmq

from bci_rt.config.header import Header
from bci_rt.lsl.outlet import Outlet, labelled
from bci_rt.sim.rig import Rig
from tests.sim.listening import find, listen, settings, simulating, unique_name
from tests.sim.scenes import scene
from tests.support import BCI_RT, cli, interrupt, wait_for


def faulty(kind, at_s=0.1, seconds=0.2, **more):
    return settings(
        signal__counter="count", sim__faults=[{"kind": kind, "at_s": at_s, "seconds": seconds}], **more
    )


def hear(config, samples):
    with simulating(config) as run:
        rows, stamps = listen(config.signal.stream).take(samples)
    return rows, stamps, run.result()


def test_the_stream_carries_the_rigs_samples_from_the_first():
    config = settings()
    rows, stamps, summary = hear(config, 200)
    np.testing.assert_array_equal(rows, Rig(config, 0).advance(200)[0])
    np.testing.assert_allclose(np.diff(stamps), 0.001, atol=1e-6)
    assert summary["sent"] + summary["unheard"] == summary["samples"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "skipped"), [("loss", 37), ("stall", 0)])
def test_a_loss_skips_counts_and_a_stall_only_time(kind, skipped):
    rows, stamps, summary = hear(faulty(kind, 0.103, 0.037), 200)
    np.testing.assert_array_equal(rows[:, -1], np.r_[0:103, 103 + skipped : 200 + skipped])
    assert stamps[103] - stamps[102] == pytest.approx(0.038, abs=1e-6)
    assert summary["dropped"] == {kind: 37}
    assert summary["sent"] + summary["unheard"] + 37 == summary["samples"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["burst", "backward_time"])
def test_bad_stamps_run_backwards_but_lose_nothing(kind):
    rows, stamps, _ = hear(faulty(kind), 400)
    np.testing.assert_array_equal(rows[:, -1], np.arange(400))
    backwards = np.flatnonzero(np.diff(stamps) < 0)
    assert len(backwards) >= 3
    assert backwards.min() >= 99


def test_unix_stamps():
    _, stamps, _ = hear(faulty("unix_time"), 400)
    assert np.all(abs(stamps[100:300] - time.time()) < 120)
    assert np.all(abs(np.delete(stamps, np.s_[100:300]) - pylsl.local_clock()) < 120)


def test_a_backlog_comes_late_and_whole():
    config = faulty("backlog", 0.1, 0.4)
    with simulating(config):
        listener = listen(config.signal.stream)
        _, stamps = listener.take(101)
        late_s = pylsl.local_clock() - stamps[-1]
        rows, _ = listener.take(499)
    assert late_s > 0.39
    np.testing.assert_array_equal(rows[:, -1], np.arange(101, 600))


def test_death_ends_the_stream_for_good():
    config = faulty("death")
    with simulating(config, seconds=0.5) as run:
        listen(config.signal.stream).take()
        summary = run.result()
    assert (summary["sent"], summary["dropped"]) == (100, {"death": 400})


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seconds", "labels"), [("restart", 0.3, 5), ("changed_layout", 1e3, 4)])
def test_a_new_stream_takes_the_old_ones_place(kind, seconds, labels):
    config = faulty(kind, seconds=seconds)
    with simulating(config):
        first = listen(config.signal.stream)
        uid = first.inlet.info().uid()
        first.take()
        second = listen(config.signal.stream, lambda info: info.uid() != uid)
        rows, _ = second.take(20)
    assert len(second.header.names) == labels
    assert np.all(np.diff(rows[:, -1]) == 1)


def test_a_duplicate_has_the_same_name():
    config = faulty("duplicate", 0, 1e3)
    with simulating(config):
        assert len({info.source_id() for info in find(config.signal.stream, 2)}) == 2


@pytest.mark.slow
def test_the_hand_can_vanish_while_the_signal_goes_on():
    config = faulty("hand_loss", seconds=1e3)
    with simulating(config):
        hand, neural = listen(config.hand.stream), listen(config.signal.stream)
        hand.take()
        np.testing.assert_array_equal(neural.take(500)[0][:, -1], np.arange(500))


def test_the_subject_steers_by_states_from_a_node_that_starts_later():
    config = settings()
    frame = msgspec.json.encode(scene(target=[-0.8, 0.0]))
    with simulating(config), zmq.Context() as context, context.socket(zmq.PUB) as node:
        hand, neural = listen(config.hand.stream), listen(config.signal.stream)
        neural.take(50)
        assert not hand.take(5)[0].any()
        node.linger = 0
        node.bind(f"tcp://127.0.0.1:{config.publish.port}")
        wait_for(lambda: node.send(frame) or hand.take(3)[0][-1, 0] < -0.3)


@pytest.mark.slow
def test_a_real_hand_drives_the_cortex_while_it_is_there():
    name = unique_name()
    config = settings(sim__follow=name, sim__snr=100, sim__channels=12)
    planted = Rig(config).planted
    weights = planted.strength * planted.preferred[:, 1] * ~planted.speed_type
    with simulating(config):
        neural = listen(config.signal.stream)

        def upward():
            return np.median(neural.take(50)[0] @ weights) / (5000 * weights @ weights)

        with Outlet(Header(name, "Joystick", 2, 60, columns=labelled("X", "Y"))) as stick:
            wait_for(lambda: stick.push([[0.0, -0.6]]) or upward() < -0.7)
        wait_for(lambda: abs(upward()) < 0.2)


@pytest.mark.slow
def test_the_command_ends_on_a_signal_with_its_account():
    name = unique_name()
    command = [*BCI_RT, "sim", "ecog-pursuit", "--json", "--seed=3", f"--set=signal.stream={name}"]
    with subprocess.Popen([*command, f"--set=hand.stream={name}-hand"], stdout=subprocess.PIPE) as process:
        try:
            listener = listen(name)
            listener.take(100)
        finally:
            interrupt(process)
        summary = json.load(process.stdout)
    assert process.returncode == 0
    assert (summary["seed"], summary["unheard"]) == (3, 0)
    assert summary["sent"] == summary["samples"] >= 100


@pytest.mark.slow
def test_the_command_refuses_a_time_that_is_no_number():
    assert "--seconds" in cli("sim", "ecog-pursuit", "--seconds=nan", status=2).stderr

"""Each stream fault, injected by a real simulator into a real node. Three sessions run side by side."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest

from bci_rt.lsl.pace import Pace
from bci_rt.node.loop import IDLE_EVERY_S, WAIT_S
from bci_rt.storage.session import open_session
from tests.node.live import faults, lab, replays_exactly
from tests.support import WINDOWS

PLANS = {
    "timing": [
        ("stall", 2, 0.5),
        ("stall", 4, 0.5),
        ("stall", 6, 0.5),
        ("loss", 8.5, 0.037),
        ("backlog", 11, 1),
        ("hand_loss", 13, 2),
        ("restart", 15.5, 0.5),
    ],
    "stamps": [
        ("burst", 2, 1.5),
        ("backward_time", 4.5, 1.5),
        ("loss", 7, 0.05),
        ("unix_time", 10, 2),
        ("changed_layout", 13, 4),
    ],
    "values": [
        ("nan", 2, 0.1),
        ("infinity", 5, 0.1),
        ("saturation", 8, 0.1),
        ("artefact", 11, 0.1),
        ("flat", 14, 100),
    ],
}
SECONDS = 21


@dataclass
class Run:
    summary: dict
    account: dict
    session: object
    states: list
    events: list
    zero: float
    """When the simulator's time began."""

    def sent(self, start_s, stop_s=math.inf):
        return [state for state in self.states if start_s <= state.t_sent - self.zero < stop_s]

    def said(self, kind):
        return [event.text for event in self.events if event.kind == kind]


@pytest.fixture(scope="module")
def runs(model, tmp_path_factory):
    groups = [[name] for name in PLANS] if WINDOWS else [PLANS]  # Wine keeps only one session on time.
    return {
        name: run for names in groups for name, run in side_by_side(names, model, tmp_path_factory).items()
    }


def side_by_side(names, model, tmp_path_factory):
    with ExitStack() as stack:
        started = {}
        for name in names:
            plan = PLANS[name]
            settings = {"signal__counter": "counter"} if name == "timing" else {}
            text = faults(*plan).replace("]", ',{kind="noisy",at_s=14,seconds=100,channels=[5]}]')
            rig = stack.enter_context(
                lab(sim__faults=text if name == "values" else faults(*plan), **settings)
            )
            rig.run("--model", model, "--record", tmp_path_factory.mktemp(name))
            started[name] = rig, rig.start("sim")
        finished = {}
        for name, (rig, sim) in started.items():
            first = rig.until(lambda rig=rig: next((state for state in rig.states if state.sample), None))
            zero = first.t_sample - first.sample / 1000
            rig.next_state(lambda state, zero=zero: state.status == "ok" and state.t_sample > zero + SECONDS)
            account = sim.stop()
            rig.next_state(lambda state: "has gone" in (state.detail or ""))
            summary = rig.node.stop()
            session = open_session(summary["recording"])
            finished[name] = Run(
                summary, account, session, list(session.states()), list(session.events()), zero
            )
        return finished


def steps(states):
    """Without the repeats that keep the status coming."""
    return [state for before, state in pairwise(states) if state.sample != before.sample]


def test_a_stall_turns_stale_and_status_keeps_coming(runs):
    idle = [[state for state in runs["timing"].states if state.sample == at][1:] for at in (2000, 3500, 5000)]
    assert {state.status for states in idle for state in states} == {"stale"}
    assert max(map(len, idle)) > 2


def test_the_loops_waits_add_up_to_under_100_ms():
    pace = Pace(1000)
    for count in range(10, 5000, 10):
        pace.observe(count / 1000, count, count / 1000, 0)
    assert max(pace.patience_s, IDLE_EVERY_S) + WAIT_S < 0.1


def test_a_dead_stream_is_stale_and_named(runs):
    for run in runs.values():
        assert run.states[-2].status == "stale"
        assert run.session.config.signal.stream in run.states[-2].detail


def test_the_cursor_rests_whenever_the_status_is_not_ok(runs):
    for run in runs.values():
        held = [(before, state) for before, state in pairwise(run.states) if state.status != "ok"]
        assert len(held) > 100
        assert all(not any(state.cursor.vel) and state.cursor.pos == old.cursor.pos for old, state in held)


def test_a_restarted_amplifier_is_picked_up_again_and_warmed_up(runs):
    run = runs["timing"]
    assert run.summary["reconnections"] == 1
    (back,) = [event for event in run.events if "Reconnected" in event.text]
    statuses = [state.status for state in steps(run.states) if state.sample > back.sample]
    assert statuses[0] != "ok"
    assert "ok" in statuses


def test_a_changed_layout_is_refused_by_name_until_it_is_restored(runs):
    run = runs["stamps"]
    refusals = [state for state in run.states if "15 channels instead of 16" in (state.detail or "")]
    assert {state.status for state in refusals} == {"fault"}
    assert len({state.sample for state in refusals}) == 1
    assert any(state.status == "ok" for state in run.states if state.seq > refusals[-1].seq)


def test_a_counter_finds_every_lost_sample(runs):
    run = runs["timing"]
    assert run.account["dropped"]["loss"] == 37
    assert next(event for event in run.events if event.kind == "loss").data["samples"] == 37


def test_timestamps_find_loss_but_bursts_and_backward_steps_are_none(runs):
    losses = [event for event in runs["stamps"].events if event.kind == "loss" and event.sample < 12_000]
    assert [event.data["samples"] for event in losses] == [50]
    assert losses[0].sample > 7000


def test_unix_time_is_named_and_t_sample_stays_on_the_nodes_clock(runs):
    run = runs["stamps"]
    assert "Unix time" in run.said("clock")[0]
    assert all(abs(state.t_sent - state.t_sample) < 60 for state in run.states if state.status == "ok")


def test_a_backlog_is_decoded_in_full_but_never_passed_off_as_fresh(runs):
    run = runs["timing"]
    late = [state for state in steps(run.states) if 11.005 < state.t_sample - run.zero < 11.505]
    assert len(late) >= 49
    assert {state.status for state in late} == {"stale"}
    assert all(state.decoded.vel is not None for state in late)


def test_brain_control_carries_on_without_the_hand(runs):
    run = runs["timing"]
    assert any(state.status == "ok" for state in run.sent(13.5, 15))
    assert not any(state.status == "paused" for state in run.states)


@pytest.mark.parametrize(("kind", "at_s"), [plan[:2] for plan in PLANS["values"][:4]])
def test_broken_values_stop_the_cursor_for_under_two_seconds_and_are_recorded(runs, kind, at_s):
    run, start = runs["values"], at_s * 1000
    states = steps(run.states)
    assert not any(state.status == "ok" for state in states if start < state.sample <= start + 100)
    # A loaded machine may make any stretch stale, but it cannot bring the warm-up back.
    assert {state.status for state in states if start + 2100 < state.sample < start + 2900} <= {"ok", "stale"}
    raw = run.session.recording.read(start, start + 100)
    assert (~np.isfinite(raw)).any() if kind in ("nan", "infinity") else np.abs(raw).max() > 3000


def test_nothing_non_finite_and_no_jump_reaches_the_wire(runs):
    states = steps(runs["values"].states)
    assert np.isfinite([[*state.decoded.vel, *state.cursor.vel] for state in states]).all()
    assert np.abs(np.diff([state.cursor.pos for state in states], axis=0)).max() <= 0.041


def test_flat_and_noisy_channels_are_left_out_and_shown(runs):
    run = runs["values"]
    found = {event.data["quality"]: event.data["channels"] for event in run.events if event.kind == "channel"}
    labels = run.session.layout.labels
    assert (found["flat"], found["noisy"]) == ([labels[0]], [labels[5]])


@pytest.mark.parametrize("name", PLANS)
def test_every_sample_is_recorded_and_the_session_replays_exactly(runs, name):
    run = runs[name]
    assert run.session.recording.samples == run.summary["samples"] > 12_000
    assert run.summary["samples"] <= run.account["sent"]
    assert [state.seq for state in run.states] == list(range(run.states[0].seq, run.states[-1].seq + 1))
    assert replays_exactly(run.summary["recording"])

"""The engine's states: what they hold, and what they must not depend on."""

import csv
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_rt.engine.engine import Engine
from bci_rt.messages import commands
from bci_rt.messages.inputs import Freshness, Gap, Hand, Install
from bci_rt.messages.state import State
from bci_rt.offline.decode import write_decoded
from bci_rt.offline.rehearse import Rehearsal
from bci_rt.sim.calibration import record
from bci_rt.training.train import train
from tests.sessions import calibration, run_for, small, small_model
from tests.toy import untuned

STEP_S = 0.02


def samples(start, stop):
    return calibration().read(start, stop)


def make(config, model=None):
    return Engine(config, calibration().layout, model)


def warmed(config, model=None):
    engine = make(config, model)
    engine.apply(Hand([0.0, 0.0]))
    assert engine.push(samples(0, 1000))[-1].status == "ok"
    return engine


def more(engine, steps):
    return engine.push(samples(engine.sample, engine.sample + 10 * steps))


def eventful(cuts, settle):
    engine = make(small(("hand", 1), ("assist", 2), ("brain", None), adapt__enabled=True))
    inputs = {
        0: Hand([0.5, -0.2]),
        703: Install("a"),
        1204: commands.SetGain(2.0),
        1507: Install("b", "load"),
        1800: commands.Exclude(3),
        2005: Gap("test"),
        2702: commands.Revert(),
    }
    states, events = [], []
    for start, stop in pairwise(sorted([*cuts, *inputs, 3000])):
        if (given := inputs.pop(start, None)) is not None:
            loaded = engine.prepare(small_model(start % 2 + 1)) if isinstance(given, Install) else None
            assert engine.apply(given, loaded).ok
        states += engine.push(samples(start, stop))
        if settle:
            engine.idle_state("stale")
            events += engine.take_events()
    return msgspec.json.encode([states, events + engine.take_events()])


@pytest.fixture(scope="module")
def in_few_pieces():
    return eventful([], settle=False)


@given(st.lists(st.integers(0, 3000), max_size=60), st.booleans())
def test_neither_chunking_nor_settling_changes_a_bit(in_few_pieces, cuts, settle):
    assert eventful(cuts, settle) == in_few_pieces


@pytest.mark.slow
@pytest.mark.parametrize("classes", [False, True])
def test_with_no_task_decoded_is_what_decode_writes(classes, tmp_path):
    config = untuned("eeg-imagery", {"sim.channels": 8, "decoder.window_s": 0.5}) if classes else small()
    recording = record(config, 30) if classes else calibration()
    model = train(config, [recording])
    write_decoded(model, model.pipeline(), recording, tmp_path / "out.csv", lambda *_: None)
    engine = Engine(untuned("binned"), recording.layout, model)
    states = engine.push(recording.read(0, recording.samples))
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert (states[0].status, states[-1].status, states[-1].mode) == ("warmup", "ok", "brain")
    assert max(abs(state.cursor.pos[0]) for state in states) > 0.1
    for state, row in zip(states, rows, strict=True):
        decoded = state.decoded
        assert state.sample == int(row.pop("sample"))
        if classes:
            assert decoded.label == (row["label"] or None)
        else:
            speed = [] if decoded.speed is None else [decoded.speed]
            assert [*decoded.pos, *decoded.vel, *speed] == [float(value) for value in row.values()]


def test_a_joystick_sets_velocity_or_position():
    by_velocity = warmed(small(("hand", None), cursor__speed=2))
    by_position = warmed(small(("hand", None), hand__sets="position"))
    for engine in (by_velocity, by_position):
        engine.apply(Hand([0.25, -5.0, 0.9]))
    last = more(by_velocity, 50)[-1]
    assert last.cursor.pos == pytest.approx([0.5, -1.0])
    assert (last.cursor.vel, last.intent.vel) == ([0.5, 0.0], [0.5, -2.0])
    assert last.block.calibrating
    assert more(by_position, 50)[-1].cursor.pos == pytest.approx([0.25, -1.0], abs=1e-6)


@pytest.mark.parametrize("axes", [None, [float("nan"), 0.0]])
def test_a_lost_hand_pauses_calibration_but_not_brain_control(axes):
    hand, brain = warmed(small(("hand", 60))), warmed(small(), small_model())
    for engine in (hand, brain):
        engine.apply(Hand(axes))
    held = more(hand, 20)
    assert {(s.status, s.block.calibrating, s.block.elapsed_s) for s in held} == {
        ("paused", False, held[0].block.elapsed_s)
    }
    assert {state.status for state in more(brain, 20)} == {"ok"}
    hand.apply(Hand([1.0, 0.0]))
    assert more(hand, 1)[0].block.calibrating


@pytest.mark.parametrize(
    ("hold", "release", "status"),
    [
        (commands.Pause(), commands.Resume(), "paused"),
        (Freshness(False), Freshness(True), "stale"),
        (Gap("lost"), commands.GetStatus(), "warmup"),
    ],
)
def test_the_cursor_rests_unless_the_status_is_ok(hold, release, status):
    engine = warmed(small(), small_model())
    before = more(engine, 1)[0]
    assert any(before.cursor.vel)
    engine.apply(hold)
    for state in [*more(engine, 5), engine.idle_state(status)]:
        assert (state.status, state.cursor.pos, state.cursor.vel) == (status, before.cursor.pos, [0, 0])
    engine.apply(release)
    assert more(engine, 100)[-1].status == "ok"


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e7])
def test_broken_samples_move_nothing_and_pass(value):
    engine = warmed(small(), small_model())
    before = more(engine, 1)[0]
    engine.take_events()
    broken = samples(1010, 2210).copy()
    broken[:100] = value
    states = engine.push(broken)
    assert (states[0].status, states[9].cursor.pos, states[-1].status) == ("fault", before.cursor.pos, "ok")
    assert msgspec.json.decode(msgspec.json.encode(states), type=list[State]) == states
    assert 1 <= sum(event.kind == "artefact" for event in engine.take_events()) <= 2


def test_a_flat_channel_is_reported():
    engine = warmed(small(), small_model())
    block = samples(1000, 4000).copy()
    block[:, 5] = block[0, 5]
    engine.push(block)
    (event,) = [event for event in engine.take_events() if event.kind == "channel"]
    assert (event.level, event.data) == ("warning", {"quality": "flat", "channels": ["E6"]})


def test_a_model_goes_in_at_a_boundary_with_no_step_lost():
    engine = warmed(small(), small_model())
    engine.push(samples(1000, 1004))
    engine.apply(Install("new", "load"), engine.prepare(small_model(2)))
    assert engine.model() is small_model()
    states = engine.push(samples(1004, 1050))
    assert engine.model() is small_model(2)
    assert [(state.sample, state.status) for state in states] == [(n, "ok") for n in range(1010, 1051, 10)]


def test_a_model_with_other_dimensions_is_flagged_and_steers_the_first():
    engine = warmed(small(task__kind="driving"), small_model())
    (state,) = more(engine, 1)
    assert (len(state.cursor.pos), len(state.decoded.vel)) == (1, 2)
    assert "mismatch" in [event.kind for event in engine.take_events()]


@pytest.mark.slow
def test_the_gate_stills_the_cursor_at_rest_and_lets_it_reach():
    def figures(gate):
        config = small(task__rest_s=3, task__rest_every=3, cursor__gate=gate, decoder__kind="auto")
        rehearsal = Rehearsal(config, 0, model)
        states = run_for(rehearsal, 30)
        settled = [now for then, now in zip(states, states[50:], strict=False) if not then.task.target]
        wander = np.mean([np.hypot(*state.cursor.vel) for state in settled if not state.task.target])
        return wander, states[-1].task.hits

    model = train(small(decoder__kind="auto"), [calibration()])
    (free_wander, free_hits), (gated_wander, gated_hits) = figures(0), figures(0.35)
    assert gated_wander < free_wander / 2
    assert gated_hits >= 0.7 * free_hits > 0


@pytest.mark.slow
@pytest.mark.parametrize("decision", ["pick", "move"])
def test_a_class_decision_takes_the_cursor_to_its_target(decision):
    settings = {"sim.channels": 16, "sim.snr": 4, "decoder.window_s": 1, "cursor.decision": decision}
    config = untuned("eeg-imagery", settings)
    rehearsal = Rehearsal(config, 1, train(config, [record(config, 50)]))
    states = run_for(rehearsal, 20)
    assert states[-1].task.hits >= 4
    assert all(state.cursor.pos == pytest.approx([0, 0]) for state in states if state.task.phase == "cue")

"""The controller: paired with the signal by timestamp, and read without a profile."""

from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from bci_rt.config.devices import read_controller
from bci_rt.config.header import Header
from bci_rt.config.signal import HandSettings
from bci_rt.engine.engine import Engine
from bci_rt.lsl.stamps import StampClock
from bci_rt.node.aux_inputs import AuxInputs
from bci_rt.node.hand_input import HandInput
from bci_rt.node.stream_finder import FoundHand
from bci_rt.offline.replay import Replay, verified
from bci_rt.recording import Layout
from bci_rt.runner import Runner
from bci_rt.settings import load_config
from bci_rt.storage.session import SessionWriter, open_session

STICK = Header("stick", "Joystick", 2, 100)
TICK_S = 0.01


def wander(times_s):
    return 0.3 * np.sin(np.multiply.outer(times_s, [4.1, 5.3]))


class Stick:
    """An inlet whose samples the test hands over."""

    header, name, uid, xml, dtype = STICK, "stick", "uid", "", np.dtype(float)
    silent = dropped = False
    waiting = range(0)

    def pull_queued(self):
        times_s, self.waiting = TICK_S * np.array(self.waiting), range(0)
        return wander(times_s), times_s - 500


def calibrate(folder, signal_come, hand_come, stamp):
    """Ten seconds of a hand block, on a clock of ticks. The first two say what has come by a tick."""
    blocks = [{"mode": "hand"}]
    config = load_config("binned", {"step_ms": 10, "task.kind": "pursuit", "blocks": blocks})
    layout, stick, rng = Layout(100, 2), Stick(), np.random.default_rng(0)
    engine, clock = Engine(config, layout), StampClock()
    with SessionWriter(folder, config) as writer:
        signal = writer.add_signal(layout, np.float64)
        runner = Runner(engine, lambda record: writer.keep(record, 0.0))
        aux = AuxInputs(SimpleNamespace(tell=lambda *_: None, record=lambda _: None), runner.enter, True)
        aux.connect_hand(FoundHand(stick, read_controller(STICK, HandSettings(), 2)), 0.0)
        aux.set_clock(stick, 500.0, 0.0)
        for tick in range(1, 1000):
            now = tick * TICK_S
            stick.waiting = range(max(0, hand_come(tick - 1)), hand_come(tick))
            aux.poll(now)
            while (sample := engine.sample) < signal_come(tick):
                (state,) = engine.push(block := rng.normal(size=(1, 2)))
                writer.samples(signal, block, [now])
                writer.state(msgspec.json.encode(state), now)
                queued = signal_come(tick) - engine.sample
                clock.observe(now, stamped := stamp(sample * TICK_S, now), 0.55)
                aux.follow_signal(clock.time_of(stamped, now - queued * TICK_S), TICK_S)
    return open_session(writer.folder)


def prompt(tick):
    return tick + 1


def bursts(tick):
    return tick // 48 * 48 + 1


def late(tick):
    return tick - 29


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal_come", "hand_come", "stamp"),
    [
        (bursts, prompt, lambda taken, now: taken),
        (late, prompt, lambda taken, now: taken),
        (prompt, bursts, lambda taken, now: taken),
        (bursts, late, lambda taken, now: taken),
        (bursts, prompt, lambda taken, now: now),
        (bursts, prompt, lambda taken, now: taken - 30),
        (prompt, prompt, lambda taken, now: 0.95 * taken),
    ],
    ids=["bursts", "late", "hand in bursts", "both", "stamped on sending", "another clock", "counted stamps"],
)
def test_each_step_is_taught_the_stick_of_its_own_time_and_replays(tmp_path, signal_come, hand_come, stamp):
    session = calibrate(tmp_path, signal_come, hand_come, stamp)
    movement, settled = session.recording.movement, slice(600, 900)
    taught = movement.velocity[settled] / session.config.cursor.speed
    # The stick moves by up to 0.016 in a tick, and by 0.35 in a quarter of a second.
    np.testing.assert_allclose(taught, wander(movement.times_s[settled]), atol=0.035)
    assert len(list(verified(session, Replay(session).states()))) == session.recording.samples


def connected(header=STICK, **settings):
    said = []
    return HandInput(header, read_controller(header, HandSettings(**settings), 2), 0.0, said.append), said


def send(hand, now, *samples):
    hand.take(np.array(samples, float), np.full(len(samples), now), now, 0.0)
    return hand.at(now)


def test_raw_counts_are_named_at_once_and_the_remedy_works():
    held = send(connected()[0], 0.0, [32_768, 40_000])
    assert held.axes is None and "--set hand.centre=32767.5 --set hand.reach=32767.5" in held.problem
    assert send(connected(centre=32767.5, reach=32767.5)[0], 0.0, [0, 65_535]).axes == [-1, 1]
    assert (
        "hand.centre=0 --set hand.reach=127"
        in send(connected(profile="gamepad", channels=(0, 1))[0], 0, [-120, 3]).problem
    )


def test_one_wild_sample_holds_the_block_only_briefly():
    hand, _ = connected()
    send(hand, 0.0, [1e6, 0])
    send(hand, 3.0, [0.5, 0])
    assert not hand.stalled(3.0) and hand.at(3.0).axes == [0.5, 0]


@pytest.mark.parametrize(
    ("centre", "reach", "words"), [(0, 1, None), (0, 8, "outside the range"), (0.5, 1, "hand.centre=0.5")]
)
def test_a_range_that_is_only_somewhat_off_brings_one_warning(centre, reach, words):
    hand, said = connected()
    for now in np.arange(0, 10, 0.05):
        assert send(hand, now, centre + reach * wander(now)).axes
    assert [words in text for text in said] == ([True] if words else [])


def test_a_still_controller_is_not_gone_but_one_that_stops_repeating_itself_is():
    hand, said = connected()
    assert not hand.stalled(1.0) and hand.at(1.0).axes == [0, 0]
    send(hand, 1.0, [0.1, 0], [0.2, 0], [0.5, 0])
    assert not hand.stalled(60.0) and hand.at(60.0).axes == [0.5, 0]
    assert "held still, off centre" in said[0]
    for tick in range(5):
        send(hand, 60 + tick * TICK_S, [0.5, 0])
    assert not hand.stalled(60.1) and hand.stalled(60.5)


@pytest.mark.parametrize("profile", [None, "mouse"])
def test_a_mouse_takes_its_screen_from_its_stream(profile):
    screen = {"setup/display/resolution_primary/X": "2560", "setup/display/resolution_primary/Y": "1440"}
    columns = {"label": "MouseX"}, {"label": "MouseY"}
    hand, said = connected(Header("mouse", "Position", 2, 0, columns=columns, desc=screen), profile=profile)
    assert send(hand, 0.0, [1640, 0]).axes == [0.5, 1]
    assert send(hand, 0.1, [0, 1080]).axes == [-1, -0.5] and not said

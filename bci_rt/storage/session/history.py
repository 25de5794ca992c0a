"""What training needs to know of a session, from its states, events and journal."""

import math
from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from bci_rt.arrays import Bools, Floats
from bci_rt.errors import InputError
from bci_rt.messages.commands import Exclude
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, Gap, Hand
from bci_rt.messages.state import BlockView, State
from bci_rt.recording import ACTIVE, Change, Layout, Marker, Movement, activity_of

_RUNNING = ("ok", "warmup", "fault")
_SURVEYED_SHARE = 0.8
_LEAST_SURVEYED_SHARE = 2 / 3
_LEAST_SURVEYED_S = 10.0


class History:
    """One pass through a session's states."""

    def __init__(self, states: Iterable[State], rate_hz: float, discarded: tuple[range, ...] = ()) -> None:
        self.discarded = discarded
        self._rate_hz = rate_hz
        self._axes: tuple[str, ...] = ()
        self._samples = array("q", [0])
        self._known = array("q")
        self._intents = array("d")
        self._clicking = array("q")
        self._by_hand = array("q")
        self._stretches: list[tuple[int, range]] = []
        """For each time that a block ran, its index and its samples."""
        self._calibrating: set[int] = set()
        self._marks: list[tuple[int, int]] = []
        """Each time that a block came near its end, its index and the sample."""
        self._stage = 0
        self._activities = [(0, ACTIVE)]
        self._rest_began = 0
        self.extend(states)

    def extend(self, states: Iterable[State]) -> None:
        for state in states:
            start = self._samples[-1]
            if state.sample <= start:
                continue
            if state.block and not any(state.sample - 1 in span for span in self.discarded):
                self._take_intent(state, state.block)
                self._take_block(state, state.block, start)
            self._take_activity(state, start)
            self._samples.append(state.sample)

    def _take_intent(self, state: State, block: BlockView) -> None:
        if not (state.intent and block.calibrating):
            return
        step = len(self._samples) - 1
        self._known.append(step)
        self._intents.extend(state.intent.pos + state.intent.vel)
        if state.clicking and state.mode in ("hand", "watch"):
            self._clicking.append(step)
        if state.mode == "hand":
            self._by_hand.append(step)
        self._axes = tuple(state.axes or ())
        self._calibrating.add(block.index)

    def _take_block(self, state: State, block: BlockView, start: int) -> None:
        if state.status not in _RUNNING:
            return
        if self._stretches:
            index, samples = self._stretches[-1]
            if (index, samples.stop) == (block.index, start):
                start = self._stretches.pop()[1].start
        self._stretches.append((block.index, range(start, state.sample)))
        stage = _stage_of(block)
        if stage > self._stage:
            self._marks.append((block.index, state.sample))
        self._stage = stage

    def _take_activity(self, state: State, start: int) -> None:
        activity = activity_of(state.status, state.mode, (start - self._rest_began) / self._rate_hz)
        if activity != self._activities[-1][1]:
            self._activities.append((start, activity))
        if state.task.phase != "rest":
            self._rest_began = state.sample

    def calibration(self) -> tuple[range, ...]:
        """The samples of the blocks that calibrate, without their pauses and backlogs."""
        return tuple(samples for index, samples in self._stretches if index in self._calibrating)

    def surveyed_until(self) -> int | None:
        """Where calibration last came near its end, if enough lies before that to measure the channels on.

        No feature can be computed until they are measured, so this leaves time to do it while the rest runs.
        """
        mark = max((sample for index, sample in self._marks if index in self._calibrating), default=0)
        spans = self.calibration()
        before = sum(len(range(span.start, min(span.stop, mark))) for span in spans)
        least = max(_LEAST_SURVEYED_S * self._rate_hz, _LEAST_SURVEYED_SHARE * sum(map(len, spans)))
        return mark if before >= least else None

    def movement(self, entries: Iterable[Entry] = ()) -> Movement | None:
        """What the subject meant to do at each step of calibration, and NaN at every other step."""
        if not self._known:
            return None
        table = np.full((len(self._samples) - 1, len(self._intents) // len(self._known)), np.nan)
        table[np.array(self._known)] = np.array(self._intents).reshape(len(self._known), -1)
        click = np.isin(np.arange(len(table)), self._clicking) if self._clicking else None
        self._undo_delay(table, click, entries)
        position, velocity = np.hsplit(table, 2)
        # A state belongs to the newest of the samples that it counts.
        times_s = (np.array(self._samples[1:]) - 1) / self._rate_hz
        return Movement(times_s, position, velocity, self._axes, click, reach=1.0)

    def _undo_delay(self, table: Floats, click: Bools | None, entries: Iterable[Entry]) -> None:
        """Move what a late controller did back to the steps at which it did so."""
        hands = [(entry.sample, entry.input) for entry in entries if isinstance(entry.input, Hand)]
        if not (self._by_hand and any(hand.late_s for _, hand in hands)):
            return
        steps = np.array(self._by_hand)
        starts = np.array(self._samples)
        held = np.searchsorted([sample for sample, _ in hands], starts[steps + 1]) - 1
        late = np.array([hand.late_s for _, hand in hands])[held] * self._rate_hz
        shown = steps + np.rint(late / (starts[steps + 1] - starts[steps])).astype(int)
        known = np.isin(shown, steps)
        shown = np.where(known, shown, steps)
        table[steps] = np.where(known[:, None], table[shown], np.nan)
        if click is not None and any(hand.button for _, hand in hands):
            click[steps] = click[shown]

    def changes(
        self, entries: Iterable[Entry], layout: Layout, exclude: list[str | int]
    ) -> tuple[Change, ...]:
        """`exclude` is what the session's settings left out."""
        given = [Entry(0, Exclude(channel)) for channel in exclude]
        news = [(e.sample, e.input) for e in (*given, *entries) if isinstance(e.input, Gap | Exclude)]
        changes = [Change(0)]
        for sample, what in sorted([*news, *self._activities[1:]], key=lambda pair: pair[0]):
            now = changes[-1]._replace(sample=sample, gap=False)
            if isinstance(what, int):
                changes.append(now._replace(activity=what))
            elif isinstance(what, Gap):
                changes.append(now._replace(gap=True))
            elif isinstance(what, Exclude):
                with suppress(InputError):  # the node refused it too
                    column = layout.columns_of([what.channel])
                    excluded = now.excluded | column if what.excluded else now.excluded - column
                    changes.append(now._replace(excluded=excluded))
        return tuple(changes[1:])


def _stage_of(block: BlockView) -> int:
    """It goes up once a block has run for most of its length. With none set, it does so time and again."""
    if block.seconds is not None:
        return int(block.elapsed_s >= _SURVEYED_SHARE * block.seconds)
    return int(math.log(max(1, block.elapsed_s), 1 / _SURVEYED_SHARE))


def discarded_in(events: Iterable[Event]) -> tuple[range, ...]:
    """The samples of each block that the operator discarded."""
    return tuple(range(e.data["start"], e.data["stop"]) for e in events if e.kind == "discard")


def cues_of(events: Sequence[Event], rate_hz: float) -> tuple[Marker, ...]:
    """The start and class of each trial that was neither cut short nor discarded."""
    cues: list[Marker] = []
    for event in events:
        if event.kind == "cue" and event.data.get("label") is not None:
            cues.append(Marker(event.sample / rate_hz, str(event.data["label"])))
        elif event.kind == "dropped":
            del cues[-1:]
    discarded = discarded_in(events)
    return tuple(cue for cue in cues if not any(round(cue.time_s * rate_hz) - 1 in s for s in discarded))

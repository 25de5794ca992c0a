"""What training needs to know of a session, from its states, events and journal."""

from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from bci_rt.arrays import Bools, Floats
from bci_rt.errors import InputError
from bci_rt.messages.commands import Exclude
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, Gap, Hand
from bci_rt.messages.state import State
from bci_rt.recording import ACTIVE, Change, Layout, Marker, Movement, activity_of

_RUNNING = ("ok", "warmup", "fault")


class History:
    """One pass through a session's states."""

    def __init__(self, states: Iterable[State], rate_hz: float, discarded: Sequence[range] = ()) -> None:
        self._rate_hz = rate_hz
        self._discarded = discarded
        self._axes: tuple[str, ...] = ()
        self._samples = array("q", [0])
        self._known = array("q")
        self._intents = array("d")
        self._clicking = array("q")
        self._by_hand = array("q")
        self._stretches: list[tuple[int, range]] = []
        """For each time that a block ran, its index and its samples."""
        self._calibrating: set[int] = set()
        self._activities = [(0, ACTIVE)]
        self._rest_began = 0
        for state in states:
            if state.sample > self._samples[-1]:
                self._take(state, self._samples[-1])
                self._samples.append(state.sample)

    def _take(self, state: State, start: int) -> None:
        block = None if any(state.sample - 1 in span for span in self._discarded) else state.block
        if state.intent and block and block.calibrating:
            self._known.append(len(self._samples) - 1)
            self._intents.extend(state.intent.pos + state.intent.vel)
            if state.clicking and state.mode in ("hand", "watch"):
                self._clicking.append(self._known[-1])
            if state.mode == "hand":
                self._by_hand.append(self._known[-1])
            self._axes = tuple(state.axes or ())
            self._calibrating.add(block.index)
        if block and state.status in _RUNNING:
            stretches = self._stretches
            goes_on = stretches and stretches[-1][0] == block.index and stretches[-1][1].stop == start
            stretches.append(
                (block.index, range(stretches.pop()[1].start if goes_on else start, state.sample))
            )
        if (
            activity := activity_of(state.status, state.mode, (start - self._rest_began) / self._rate_hz)
        ) != self._activities[-1][1]:
            self._activities.append((start, activity))
        if state.task.phase != "rest":
            self._rest_began = state.sample

    def calibration(self) -> tuple[range, ...]:
        """The samples of the blocks that calibrate, without their pauses and backlogs."""
        return tuple(samples for index, samples in self._stretches if index in self._calibrating)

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
        return Movement(
            (np.array(self._samples[1:]) - 1) / self._rate_hz, position, velocity, self._axes, click, 1.0
        )

    def _undo_delay(self, table: Floats, click: Bools | None, entries: Iterable[Entry]) -> None:
        """Move what a late controller did back to the steps at which it did so."""
        hands = [(entry.sample, entry.input) for entry in entries if isinstance(entry.input, Hand)]
        if not (self._by_hand and any(hand.late_s for _, hand in hands)):
            return
        steps, starts = np.array(self._by_hand), np.array(self._samples)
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
        news = [(entry.sample, entry.input) for entry in (*given, *entries)]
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

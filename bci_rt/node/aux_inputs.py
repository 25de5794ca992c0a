"""The streams beside the signal: the hand, which drives calibration, and markers, which are only recorded."""

import math
from collections.abc import Callable
from typing import Any

from bci_rt.arrays import Floats
from bci_rt.errors import InputError
from bci_rt.lsl import clock
from bci_rt.lsl.inlet import GONE, Inlet
from bci_rt.messages import inputs
from bci_rt.node import recorder_protocol as records
from bci_rt.node.hand_input import HandInput
from bci_rt.node.publisher import Publisher
from bci_rt.node.stream_finder import FoundHand


class AuxInputs:
    """Records these streams as they arrive, and gives the engine the hand's axes at each step's time."""

    def __init__(
        self, publisher: Publisher, enter: Callable[[inputs.Input], object], needs_hand: bool
    ) -> None:
        self._publisher = publisher
        self._enter = enter
        self._needs_hand = needs_hand
        self._hand: FoundHand | None = None
        self._markers: list[Inlet] = []
        self._recorded: set[str] = set()
        self._held = inputs.Hand(None)
        self._input: HandInput | None = None
        self._decoded = -math.inf
        """When the last sample that was decoded was taken."""
        self._next_step = math.inf
        """When the last sample of the next step will be taken."""
        self.refusal: str | None = None

    @property
    def hand_name(self) -> str | None:
        return self._hand.inlet.name if self._hand and not self._hand.inlet.silent else None

    def connect_hand(self, hand: FoundHand, now: float) -> None:
        if self._hand:
            self._hand.inlet.dropped = True
        self._hand = hand
        self._input = HandInput(hand.inlet.header, hand.controller, now, self._warn)
        self._declare(hand.inlet, f"Connected to the hand stream {hand.inlet.name!r}.")
        for note in hand.controller.notes:
            self._publisher.tell("profile", note, "warning")
        self._give_hand()

    def need_hand(self, read: Callable[[Inlet], FoundHand]) -> None:
        """From now on the hand steers. A stream that was only recorded is read anew, with every axis."""
        self._needs_hand = True
        hand = self._hand
        self._hand = None
        if hand:
            try:
                self.connect_hand(read(hand.inlet), clock.now())
            except InputError:  # The search meets the same error, and reports it.
                hand.inlet.dropped = True

    def connect_markers(self, inlet: Inlet) -> None:
        self._markers.append(inlet)
        self._declare(inlet, f"Taking markers from {inlet.name!r}.")

    def set_clock(self, inlet: Inlet, offset_s: float, now: float) -> None:
        if self._hand and self._input and inlet is self._hand.inlet:
            self._input.clock.set_lsl_offset(offset_s)
        if inlet.uid in self._recorded:
            self._publisher.record(records.Offset(inlet.uid, now - offset_s, offset_s))

    def poll(self, now: float) -> None:
        for inlet in list(self._markers):
            self._pull(inlet)
            if inlet.dropped:
                self._publisher.tell("markers", f"The marker stream {inlet.name!r} has gone.", "warning")
                self._markers.remove(inlet)
        if self._hand and self._input:
            self._poll_hand(self._hand.inlet, self._input, now)

    def follow_signal(self, taken: float, ahead_s: float) -> None:
        """The signal has been decoded up to the time `taken`, and the next step ends `ahead_s` later."""
        self._decoded = taken
        self._next_step = taken + ahead_s
        self._give_hand()

    def alarm(self) -> str | None:
        if not self._needs_hand:
            return None
        if self.hand_name:
            return self._input.out_of_range if self._input else None
        return self.refusal or "The hand stream has gone. Hand blocks wait for it; brain control carries on."

    def _poll_hand(self, inlet: Inlet, hand: HandInput, now: float) -> None:
        if (pulled := self._pull(inlet)) and inlet.dtype is not None:
            hand.take(*pulled, now, self._decoded)
        if inlet.dropped:
            self._hand = self._input = None
        inlet.silent = hand.stalled(now)
        self._give_hand()

    def _pull(self, inlet: Inlet) -> tuple[Any, Floats] | None:
        """Record what has come, and return its rows and timestamps if there are any."""
        try:
            values, stamps = inlet.pull_queued()
        except GONE:
            inlet.dropped = True
            return None
        if not len(stamps):
            return None
        raw = values if inlet.dtype is None else values.tobytes()
        self._publisher.record(records.Samples(inlet.uid, raw, stamps.tobytes()))
        return values, stamps

    def _give_hand(self) -> None:
        if not self._needs_hand:
            return
        held = self._input.at(self._next_step) if self._input and self.hand_name else inputs.Hand(None)
        if held != self._held:
            self._held = held
            self._enter(held)

    def _warn(self, text: str) -> None:
        if self._needs_hand:
            self._publisher.tell("controller", text, "warning")

    def _declare(self, inlet: Inlet, text: str) -> None:
        if inlet.uid not in self._recorded:
            self._recorded.add(inlet.uid)
            dtype = None if inlet.dtype is None else str(inlet.dtype)
            self._publisher.record(records.StreamHeader(inlet.uid, inlet.xml, dtype))
        self._publisher.tell("stream", text)

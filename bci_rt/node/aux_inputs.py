"""The streams beside the signal: the hand, which drives calibration, and markers, which are only recorded."""

from collections.abc import Callable
from typing import Any

from bci_rt.errors import InputError
from bci_rt.lsl.inlet import GONE, Inlet
from bci_rt.messages import inputs
from bci_rt.node import recorder_protocol as records
from bci_rt.node.publisher import Publisher
from bci_rt.node.stream_finder import FoundHand

_HAND_PATIENCE_S = 0.25


class AuxInputs:
    """Records these streams as they arrive, and gives the engine the hand's newest axes."""

    def __init__(
        self, publisher: Publisher, enter: Callable[[inputs.Input], object], needs_hand: bool
    ) -> None:
        self._publisher, self._enter, self._needs_hand = publisher, enter, needs_hand
        self._hand: FoundHand | None = None
        self._markers: list[Inlet] = []
        self._recorded: set[str] = set()
        self._held = inputs.Hand(None)
        self._hand_heard = 0.0
        self.refusal: str | None = None

    @property
    def hand_name(self) -> str | None:
        return self._hand.inlet.name if self._hand and not self._hand.inlet.silent else None

    def connect_hand(self, hand: FoundHand, now: float) -> None:
        if self._hand:
            self._hand.inlet.dropped = True
        self._hand, self._hand_heard = hand, now
        self._declare(hand.inlet, f"Connected to the hand stream {hand.inlet.name!r}.")
        for note in hand.controller.notes:
            self._publisher.tell("profile", note, "warning")
        # An irregular stream says nothing until the controller moves.
        self._set_axes(None if hand.inlet.header.rate_hz else [0.0] * len(hand.controller.columns))

    def need_hand(self, read: Callable[[Inlet], FoundHand]) -> None:
        """From now on the hand steers. A stream that was only recorded is read anew, with every axis."""
        self._needs_hand = True
        hand, self._hand = self._hand, None
        if hand:
            try:
                self.connect_hand(read(hand.inlet), self._hand_heard)
            except InputError:  # The search meets the same error, and reports it.
                hand.inlet.dropped = True

    def connect_markers(self, inlet: Inlet) -> None:
        self._markers.append(inlet)
        self._declare(inlet, f"Taking markers from {inlet.name!r}.")

    def set_clock(self, inlet: Inlet, offset_s: float, now: float) -> None:
        if inlet.uid in self._recorded:
            self._publisher.record(records.Offset(inlet.uid, now - offset_s, offset_s))

    def poll(self, now: float) -> None:
        for inlet in self._markers:
            self._pull(inlet)
        if any(inlet.dropped for inlet in self._markers):
            for inlet in filter(lambda inlet: inlet.dropped, self._markers):
                self._publisher.tell("markers", f"The marker stream {inlet.name!r} has gone.", "warning")
            self._markers = [inlet for inlet in self._markers if not inlet.dropped]
        if self._hand:
            self._poll_hand(self._hand, now)

    def alarm(self) -> str | None:
        if not self._needs_hand or self.hand_name:
            return None
        return self.refusal or "The hand stream has gone. Hand blocks wait for it; brain control carries on."

    def _poll_hand(self, hand: FoundHand, now: float) -> None:
        inlet, rate_hz = hand.inlet, hand.inlet.header.rate_hz
        if (newest := self._pull(inlet)) is not None:
            self._hand_heard, inlet.silent = now, False
            self._set_axes(hand.controller.axes(newest), hand.controller.is_down(newest))
        elif inlet.dropped:
            self._hand = None
            self._set_axes(None)
        elif rate_hz and now - self._hand_heard > _HAND_PATIENCE_S + 3 / rate_hz:
            inlet.silent = True
            self._set_axes(None)

    def _pull(self, inlet: Inlet) -> Any:
        """Record what has come, and return its newest row if any."""
        try:
            values, stamps = inlet.pull_queued()
        except GONE:
            inlet.dropped = True
            return None
        if not len(stamps):
            return None
        raw = values if inlet.dtype is None else values.tobytes()
        self._publisher.record(records.Samples(inlet.uid, raw, stamps.tobytes()))
        return values[-1]

    def _set_axes(self, axes: list[float] | None, button: bool = False) -> None:
        if self._needs_hand and (held := inputs.Hand(axes, button)) != self._held:
            self._held = held
            self._enter(held)

    def _declare(self, inlet: Inlet, text: str) -> None:
        if inlet.uid not in self._recorded:
            self._recorded.add(inlet.uid)
            self._publisher.record(
                records.StreamHeader(inlet.uid, inlet.xml, None if inlet.dtype is None else str(inlet.dtype))
            )
        self._publisher.tell("stream", text)

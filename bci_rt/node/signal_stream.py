"""One LSL stream that the signal comes from: whether it is there, on time, whole and as it says."""

import time
from abc import ABC, abstractmethod

from bci_rt.arrays import Array, Floats
from bci_rt.lsl.inlet import SignalInlet
from bci_rt.lsl.loss import Loss
from bci_rt.lsl.pace import Pace
from bci_rt.lsl.rate_check import RateCheck
from bci_rt.lsl.stamps import LONGEST_DELAY_S, StampClock
from bci_rt.node import recorder_protocol as records
from bci_rt.node.publisher import Publisher
from bci_rt.node.stream_finder import FoundSignal

_FIRST_SAMPLE_S = 3.0
_SEARCH_AFTER_S = 0.5
_LOSS_ALARM_S = 10.0
_UNIX_TIME_S = 86_400.0
"""Timestamps within this of the time of day are taken for Unix time, in whatever zone."""
_SHORT_DELAY_S = 0.5
"""A slip of less may be a longer way for the samples, and no pause."""


class SignalStream(ABC):
    """What amplifiers and spike events have in common: the connection, its clock and its losses."""

    def __init__(self, first: FoundSignal, name: str, publisher: Publisher, key: str) -> None:
        """`key` stands for the stream in the recording."""
        self.name = name
        self.key = key
        self._publisher = publisher
        self._part = first.part
        self.inlet: SignalInlet | None = None
        self.clock = StampClock()
        self.refusal: str | None = None
        self.absence: str | None = f"Waiting for the first samples of {name!r}."
        self.too_slow: str | None = None
        """Why its samples will not become fresh, if its rate is the reason."""
        self.lost_samples = 0
        self.reconnections = -1
        self._last_arrival = 0.0
        self._clock_named = False
        self._loss_alarm_until = 0.0
        self._unreported_loss = 0
        self._loss_reported = -1.0

    def connect(self, found: FoundSignal, now: float) -> None:
        if self.inlet is not None:
            self.drop()
        self.inlet = found.inlet
        self._last_arrival = now
        self.clock = StampClock()
        self._clock_named = False
        self.reconnections += 1
        verb = "Reconnected" if self.reconnections else "Connected"
        self._publisher.tell("stream", f"{verb} to {self.name!r}: {found.sketch()}.")

    def drop(self) -> None:
        assert self.inlet is not None
        # liblsl withholds what it had queued once the sender has gone, and ends the queue with a blank.
        self.count_loss(max(0, self.inlet.queued() - 1), self._last_arrival)
        self.inlet.dropped = True
        self.inlet = None
        self.absence = f"The stream {self.name!r} has gone. Restart its program; the node will reconnect."

    def set_clock(self, offset_s: float, now: float) -> None:
        self._publisher.record(records.Offset(self.key, now - offset_s, offset_s))
        self.clock.set_lsl_offset(offset_s)

    def alarm(self, kind: str, text: str | None, all_clear: str | None = None) -> None:
        """Each stream has alarms of its own."""
        self._publisher.alarm(kind, text, all_clear, self._part)

    @abstractmethod
    def check(self, now: float, fresh: bool) -> bool:
        """Keep the alarms true. Returns whether the stream has just been given up on."""

    def count_loss(self, samples: int, now: float) -> None:
        self.lost_samples += samples
        if samples < 0:
            self._unreported_loss = 0
            self._loss_alarm_until = 0.0
            text = f"{-samples} samples of {self.name!r} that seemed lost were only late."
            self._publisher.tell("loss", text, samples=samples, total=self.lost_samples)
        elif samples:
            self._unreported_loss += samples
            self._loss_alarm_until = now + _LOSS_ALARM_S

    def report_loss(self, now: float) -> None:
        """At most one event a second, however the loss is spread."""
        if self._unreported_loss and now - self._loss_reported > 1:
            text = (
                f"{self.lost_samples} samples of {self.name!r} lost so far. "
                "Check the amplifier's link and the load."
            )
            self._publisher.alarm(
                "loss", text, part=self._part, samples=self._unreported_loss, total=self.lost_samples
            )
            self._unreported_loss = 0
            self._loss_reported = now
        elif now > self._loss_alarm_until:
            self.alarm("loss", None)

    def _name_clock(self, now: float) -> None:
        error_s = abs(self.clock.error_s)
        if error_s > LONGEST_DELAY_S:
            unix = abs(now - self.clock.offset_s - time.time()) < _UNIX_TIME_S
            self._clock_named = True
            self.alarm(
                "clock",
                f"{self.name!r} stamps its samples with {'Unix time' if unix else 'a clock of its own'}, not "
                "LSL's clock. The node goes by their arrival, but other programs will misalign it with "
                "markers.",
            )
            return
        self.alarm("clock", None)
        if error_s and not self._clock_named:
            self._clock_named = True
            text = (
                f"The timestamps of {self.name!r} have strayed {error_s:.2f} s from when its samples arrive. "
                "The node goes by their arrival while that lasts."
            )
            self._publisher.tell("clock", text, "warning")


class AmplifierStream(SignalStream):
    """A stream of samples at a regular rate."""

    def __init__(self, first: FoundSignal, name: str, publisher: Publisher, key: str) -> None:
        super().__init__(first, name, publisher, key)
        self._rate_hz = first.reading.layout.rate_hz
        self.pace = Pace(self._rate_hz)
        self.count = 0
        """The samples taken since the last connection."""
        self._loss = Loss(self._rate_hz, None)
        self._uid = ""
        self._heard = False
        self._counter_doubted = False
        self._rate_check = RateCheck(name, self._rate_hz)

    def connect(self, found: FoundSignal, now: float) -> None:
        super().connect(found, now)
        self.pace = Pace(self._rate_hz)
        self.count = 0
        if found.inlet.uid != self._uid:
            self._uid = found.inlet.uid
            self._loss = Loss(self._rate_hz, found.counter)

    def took(self, block: Array, stamps: Floats, now: float, queued: int) -> float:
        """Record and check samples. Returns the seconds by which the stream has just slipped for good."""
        stamp = float(stamps[-1])
        self._publisher.record(records.Samples(self.key, block.tobytes(), stamps.tobytes()))
        self.count += len(block)
        self._last_arrival = now
        if self.absence and self.inlet:
            self.absence = None
            self.inlet.silent = False
            self._heard = True
        if lost := self._loss.lost(block, stamps, now):
            self.count_loss(lost, now)
        pace = self.pace
        slipped_s = pace.observe(now, self.count, stamp, queued)
        if 0 < slipped_s < _SHORT_DELAY_S:
            self.clock.expect_new_delay()
        if now < pace.fresh_until(self.count):
            self.clock.observe(now, stamp, pace.patience_s)
        return slipped_s

    def check(self, now: float, fresh: bool) -> bool:
        inlet = self.inlet
        silence_s = now - self._last_arrival if inlet and not inlet.queued() else 0.0
        overdue_s = silence_s - self.pace.patience_s if inlet else 0.0
        if overdue_s > (0 if self._heard else _FIRST_SAMPLE_S):
            self.absence = f"No samples come from {self.name!r}. Check the amplifier and its cable."
        starting = not self._heard and overdue_s <= _FIRST_SAMPLE_S and (inlet or self.reconnections < 0)
        trouble = self.refusal or (None if starting else self.absence)
        self._name_rate(now)
        if not (trouble or fresh):
            trouble = self._lateness()
        if not inlet or self.count or overdue_s > 0:  # A new connection gets a moment to deliver.
            self.alarm("stream", trouble, f"Samples of {self.name!r} are fresh again.")
        self.report_loss(now)
        self._name_clock(now)
        self._name_counter()
        if inlet and not inlet.silent and overdue_s > _SEARCH_AFTER_S:
            inlet.silent = True
            return True
        return False

    def _lateness(self) -> str:
        late = f"Samples of {self.name!r} come late."
        if self.pace.meter.rate is None:
            return f"{late} Its rate is being measured."
        if wrong_hz := self._rate_check.wrong_hz:
            return self.too_slow or f"{late} They come at {wrong_hz:g} Hz instead of {self._rate_hz:g} Hz."
        return f"{late} If this lasts, check the network and the load."

    def _name_rate(self, now: float) -> None:
        rate = self.pace.meter.rate
        remark = self._rate_check.update(rate, self._loss.is_steady(self._last_arrival), now)
        if rate and remark:
            self._publisher.tell("rate", remark, rate_hz=rate.hz)
        self.alarm("rate", self._rate_check.alarm())
        self.too_slow = self._rate_check.refusal(rate)

    def _name_counter(self) -> None:
        counter = self._loss.counter
        if counter and not counter.counting and not self._counter_doubted:
            self._counter_doubted = True
            text = (
                f"The counter of {self.name!r} does not count, so loss is found from the timestamps. "
                "Check signal.counter."
            )
            self._publisher.tell("profile", text, "warning")

"""The controller as the loop sees it: what it read at each step, and whether that is usable."""

import math
from collections.abc import Callable

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.devices import Controller
from bci_rt.config.header import Header
from bci_rt.lsl.stamps import StampClock
from bci_rt.messages.inputs import Hand
from bci_rt.node.pairing import Track

_PATIENCE_S = 0.25
_LONGEST_BURST_S = 2.0
_REPEATS = 5
"""A controller that has sent the same sample so often in a row does not send only on change."""
_LONG_STILL_S = 5.0
_OVER_RANGE, _FAR_OVER_RANGE = 1.25, 8.0
"""In full tilts. Beyond the first the cursor's speed is clipped; beyond the second nothing is left of it."""
_BACK_IN_RANGE_S = 2.0
_ONE_SIDED_S = 8.0
_OFF_CENTRE = 0.25
_NOTICEABLY_LATE_S = 0.1
_USUAL_TOPS = (100, 255, 1023, 4095, 65_535)
_USUAL_SIGNED_TOPS = (100, 127, 1000, 32_767)


class HandInput:
    """One connection to a controller. `warn` hears of each oddity once."""

    def __init__(
        self, header: Header, controller: Controller, now: float, warn: Callable[[str], None]
    ) -> None:
        self._header = header
        self._controller = controller
        self._warn = warn
        self._name = f"The controller {header.name!r}"
        self.clock = StampClock()
        # One that sends only on change says nothing until it is moved.
        self._track: Track[list[float] | None] = Track(None)
        self._last_heard = now
        self._first_heard = math.inf
        self._burst_s = 0.0
        self._repeats = 0
        self._said: set[str] = set()
        self.out_of_range: str | None = None
        """Why its samples are of no use, while they are not."""
        self._outside_at = -math.inf
        self._lowest = math.inf
        self._highest = -math.inf
        self._sum = np.zeros(len(controller.columns))
        self._count = 0

    def take(self, rows: Array, stamps: Floats, now: float, decoded: float) -> None:
        """Samples that came `now`, when the signal had been decoded up to the time `decoded`."""
        samples = rows.tolist()
        self.clock.observe(now, float(stamps[-1]), _LONGEST_BURST_S)
        newest = self.clock.time_of(float(stamps[-1]), now)
        before_s = (stamps[-1] - stamps).tolist()
        times = [newest - (back_s if 0 <= back_s < 2 * _LONGEST_BURST_S else 0.0) for back_s in before_s]
        for previous, sample in zip([self._track.newest, *samples], samples, strict=False):
            if self._repeats < _REPEATS:
                self._repeats = self._repeats + 1 if sample == previous else 0
            self._check_range(sample, now)
        self._track.add(times, samples, decoded)
        if rate_hz := self._header.rate_hz:
            self._burst_s = max(self._burst_s, min(_LONGEST_BURST_S, len(samples) / rate_hz))
        self._last_heard = now
        self._first_heard = min(now, self._first_heard)
        if self._track.late_s > _NOTICEABLY_LATE_S:
            self._say(
                "late",
                f"comes up to {1000 * self._track.late_s:.0f} ms late or in bursts, so the cursor lags. "
                "Training pairs it with the signal by timestamp. Have its program send each sample at once.",
            )

    def stalled(self, now: float) -> bool:
        """Whether it has fallen silent, which is not the same as lying still."""
        silence_s = now - self._last_heard
        rate_hz = self._header.rate_hz
        if self.out_of_range and self._outside_at < min(self._last_heard, now - _BACK_IN_RANGE_S):
            self.out_of_range = None
        if not rate_hz:
            return False
        if self._repeats >= _REPEATS:
            return silence_s > _PATIENCE_S + 3 / rate_hz + self._burst_s + self._track.late_s
        if silence_s > _LONG_STILL_S:
            self._doubt_stillness()
        return False

    def at(self, time: float) -> Hand:
        """The engine's input for a step at this time."""
        controller = self._controller
        sample = self._track.at(time)
        if self.out_of_range:
            return Hand(None, problem=self.out_of_range)
        if sample is None:
            return Hand([0.0] * len(controller.columns))
        return Hand(controller.axes(sample), controller.is_down(sample), self._track.late_s)

    def _doubt_stillness(self) -> None:
        newest = self._track.newest
        if newest is None:
            self._say("still", "has sent nothing yet, and is taken to be at rest. Move it, to be sure.")
        elif max(map(abs, self._controller.axes(newest) or [0.0])) > _OFF_CENTRE:
            self._say(
                "still", "sends nothing, and is taken to be held still, off centre. Move it, to be sure."
            )

    def _check_range(self, sample: list[float], now: float) -> None:
        controller = self._controller
        tilts = controller.tilts(sample)
        if not math.isfinite(sum(tilts)):
            return
        readings = [sample[column] for column in controller.columns]
        self._lowest = min(self._lowest, *readings)
        self._highest = max(self._highest, *readings)
        farthest = max(map(abs, tilts))
        if farthest > _FAR_OVER_RANGE:
            self._outside_at = now
            self.out_of_range = self.out_of_range or f"{self._name} {self._beyond()} Hand blocks wait."
        elif farthest > _OVER_RANGE and not controller.stated:
            self._say("range", self._beyond())
        if controller.stated or self._lowest < 0 or self._highest > 1 or "centre" in self._said:
            return
        self._sum += tilts
        self._count += 1
        if now - self._first_heard > _ONE_SIDED_S and self._sum.min() > _OFF_CENTRE * self._count:
            self._say("centre", f"has not read below 0, but is taken to range from −1 to 1. {_remedy(0, 1)}")

    def _beyond(self) -> str:
        farthest = max(self._lowest, self._highest, key=abs)
        tops = _USUAL_TOPS if self._lowest >= 0 else _USUAL_SIGNED_TOPS
        top = next((top for top in tops if _FAR_OVER_RANGE < abs(farthest) <= top + 1), abs(farthest))
        taken = "that its settings give" if self._controller.stated else "of −1 to 1"
        remedy = _remedy(0 if self._lowest >= 0 else -top, top)
        return f"reads {farthest:.6g}, outside the range {taken}. {remedy}"

    def _say(self, kind: str, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._warn(f"{self._name} {text}")


def _remedy(low: float, high: float) -> str:
    return (
        f"If it runs from {low:g} to {high:g}, start again with --set hand.centre={(low + high) / 2:g} "
        f"--set hand.reach={(high - low) / 2:g}, or give it a hand.profile."
    )

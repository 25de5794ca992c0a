"""Whether a stream has the rate that it states, in words that hold still while the measurement wavers."""

import math

from bci_rt.lsl.rate import Rate

_NOTABLE = 0.003
_WRONG = 0.015
"""Shares of the stated rate by which the real one differs: for a remark, and for an alarm."""
_REFINED = 0.01
_CHANGED = 0.1
"""Shares by which the rate must move for an alarm to give it anew: on its one review, and from then on."""
_MEASURED_OVER_S = 10.0


class RateCheck:
    """Each new text of an alarm is an event, and must be acknowledged again. So it changes seldom."""

    def __init__(self, name: str, stated_hz: float) -> None:
        self._name = name
        self._stated_hz = stated_hz
        self.wrong_hz: float | None = None
        """The rate that the alarm gives, while it stands."""
        self._refine_at: float | None = None
        """When the measurement holds nothing from before that rate was found. None once it is refined."""
        self._told = False
        self._lossy_until = -math.inf

    def update(self, rate: Rate | None, losing: bool, now: float) -> str | None:
        """Take in the measurement, and whether samples are steadily lost. Returns a one-time remark."""
        if losing:
            self._lossy_until = now + _MEASURED_OVER_S
        if rate is None or (rate.hz < self._stated_hz and now < self._lossy_until):
            self.wrong_hz = None
        elif self.wrong_hz is not None:
            self._review(rate, self.wrong_hz, now)
        elif rate.differs(self._stated_hz, _WRONG):
            self.wrong_hz = _rounded(rate.hz)
            self._refine_at = now + _MEASURED_OVER_S
            self._told = True
        elif rate.is_settled and rate.differs(self._stated_hz, _NOTABLE) and not self._told:
            self._told = True
            return f"{self._finding(_rounded(rate.hz))} The node follows its clock."
        return None

    def alarm(self) -> str | None:
        if self.wrong_hz is None:
            return None
        text = (
            f"{self._finding(self.wrong_hz)} Every filter is off by as much. Correct the rate in its "
            f"program, or set signal.rate_hz = {self.wrong_hz:g} and calibrate."
        )
        if self.wrong_hz < self._stated_hz:
            text += " If that is not its real rate, its link loses samples or cannot keep up."
        return text

    def refusal(self, rate: Rate | None) -> str | None:
        """Why the stream will never be fresh, if it is so slow that its samples may be queueing."""
        if self.wrong_hz is None or rate is None or rate.is_clock:
            return None
        return (
            f"{self._name!r} delivers {self.wrong_hz:g} Hz, and its timestamps fall ever further behind. "
            "A growing backlog looks the same, so the cursor is held. If that is its real rate, start again "
            f"with --set signal.rate_hz={self.wrong_hz:g} and calibrate. If not, check its link."
        )

    def _review(self, rate: Rate, wrong_hz: float, now: float) -> None:
        # Only a rate that is right ends the alarm, and not a measurement that has become less sure.
        if abs(rate.hz - self._stated_hz) < _WRONG / 2 * self._stated_hz:
            self.wrong_hz = None
        elif self._refine_at is None:
            if rate.differs(wrong_hz, _CHANGED):
                self.wrong_hz = _rounded(rate.hz)
                self._refine_at = now + _MEASURED_OVER_S
        elif now >= self._refine_at:
            if rate.differs(wrong_hz, _REFINED):
                self.wrong_hz = _rounded(rate.hz)
            self._refine_at = None

    def _finding(self, real_hz: float) -> str:
        return f"{self._name!r} delivers {real_hz:g} Hz, not the {self._stated_hz:g} Hz that it states."


def _rounded(rate_hz: float) -> float:
    """To four significant digits."""
    return float(f"{rate_hz:.4g}")

"""One movement to one target, and where the targets of classes lie."""

from collections.abc import Sequence
from math import cos, dist, log2, sin, tau

from bci_rt.messages.state import Point

CURSOR_RADIUS = 0.04


class Reach:
    """Follows the cursor from where it starts until it has touched the target for `dwell_s`."""

    def __init__(self, cursor: Point, target: Point, contact: float, dwell_s: float = 0.0) -> None:
        self.target = target
        self.contact = contact
        """How near the centres must come: the target's radius and the cursor's together."""
        self._dwell_s = dwell_s
        self._start = self._cursor = cursor
        self._path = 0.0
        self._time_s = 0.0
        self._inside_s = 0.0

    def advance(self, cursor: Point, step_s: float) -> bool:
        """Whether this step completes the reach."""
        self._path += dist(cursor, self._cursor)
        self._cursor = cursor
        self._time_s += step_s
        inside = dist(cursor, self.target) <= self.contact
        self._inside_s = self._inside_s + step_s if inside else 0.0
        return inside and self._inside_s >= self._dwell_s

    def overdue(self, limit_s: float) -> bool:
        """Whether time is up. A cursor that arrived in time may finish its dwell."""
        return self._time_s >= limit_s and not self._inside_s

    def metrics(self) -> dict[str, float]:
        """The time taken, the straight distance over that travelled, and Fitts's index of difficulty.

        The index is log₂(1 + D / W) bits, with D from the start to the target's centre and W twice `contact`.
        """
        return {
            "time_s": self._time_s,
            "efficiency": dist(self._start, self._cursor) / self._path if self._path else 1.0,
            "bits": log2(1 + dist(self._start, self.target) / (2 * self.contact)),
        }


def ring(labels: Sequence[str], distance: float = 0.7) -> dict[str, Point]:
    """A place for each class, evenly anticlockwise round the centre.

    Numbered classes are directions and start at the right. Named ones start at the left, as one reads.
    """
    first = 0.0 if all(label.isdecimal() for label in labels) else tau / 2
    angles = [first + tau * index / len(labels) for index in range(len(labels))]
    # Adding 0.0 turns -0.0 into 0.0.
    return {
        label: [round(distance * cos(angle), 6) + 0.0, round(distance * sin(angle), 6) + 0.0]
        for label, angle in zip(labels, angles, strict=True)
    }

"""How hand, computer and decoder move the cursor. In plain floats, since numpy is slower at this size."""

from math import dist, hypot

from bci_rt.config.session import CursorSettings
from bci_rt.messages.state import Motion, Point
from bci_rt.tasks.base import LEAD_S

MotionPlan = list[tuple[float, float, float, int]]
"""For each axis (position, bias, weight, column): the next velocity is bias + weight × that column."""

_FOLLOW_S = 0.05
"""The cursor closes on a position that it is given with this time constant, so it has a velocity too."""
_GUIDE_SMOOTHING_S = 0.1
_GATE_SMOOTHING_S = 0.1
_GATE_RAMP_S = 0.1
_GATE_HYSTERESIS = 0.8
"""An open gate shuts only below this share of its threshold."""
_NEGLIGIBLE_SPEED = 1e-6


def follow(plan: MotionPlan, row: list[float], step_s: float, max_speed: float) -> Motion:
    """The cursor after one step, given a row of the pipeline's output. Speeds are workspace units a second.

    This runs before each state is sent, so it calls nothing.
    """
    pos = []
    vel = []
    for start, bias, weight, column in plan:
        speed = bias + weight * row[column]
        if not -max_speed <= speed <= max_speed:
            if speed > 0:
                speed = max_speed
            elif speed < 0:
                speed = -max_speed
            else:  # NaN
                speed = 0.0
        end = start + speed * step_s
        if not -1.0 <= end <= 1.0:
            end = 1.0 if end > 0 else -1.0
            speed = (end - start) / step_s
        pos.append(end)
        vel.append(speed)
    return Motion(pos, vel)


class Gate:
    """Stops and starts the cursor by the decoded speed, as Hammer et al. (2016) propose."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self._level = self._opening = 0.0
        self._open = False

    @property
    def opening(self) -> float:
        """The share of the decoded movement that gets through."""
        return self._opening if self.threshold else 1.0

    def observe(self, relative_speed: float, step_s: float) -> None:
        """Take in a step's decoded speed, as a share of the model's typical speed."""
        self._level += (relative_speed - self._level) * min(1.0, step_s / _GATE_SMOOTHING_S)
        self._open = self._level >= self.threshold * (_GATE_HYSTERESIS if self._open else 1.0)
        change = step_s / _GATE_RAMP_S
        self._opening = min(1.0, self._opening + change) if self._open else max(0.0, self._opening - change)


class Cursor:
    """The cursor's place, and the movements open to it. States share its lists, so none changes in place."""

    def __init__(self, settings: CursorSettings, axes: int) -> None:
        self.settings = settings
        self.gain = settings.gain
        self.smoothing_s = settings.smoothing_s
        self.gate = Gate(settings.gate)
        self.still = [0.0] * axes
        self.pos = self.still
        self.guide = self.still
        """The velocity at which the computer would steer."""

    def resize(self, axes: int) -> None:
        if axes != len(self.pos):
            self.pos = self.guide = self.still = [0.0] * axes

    def at_rest(self) -> Motion:
        return Motion(self.pos, self.still)

    def moving(self, velocity: Point, step_s: float) -> Motion:
        """The cursor after a step at `velocity`, as far as the walls and its top speed allow."""
        return follow(self.fixed_plan(velocity), [0.0], step_s, self.settings.max_speed)

    def towards(self, place: Point, time_s: float, step_s: float) -> Point:
        """The velocity that would reach `place` in `time_s`, or else the fastest that the computer steers."""
        time_s = max(time_s, step_s, dist(place, self.pos) / self.settings.speed)
        return [(there - here) / time_s for there, here in zip(place, self.pos, strict=True)]

    def steer_guide(self, aim: Point | None, step_s: float) -> None:
        """Bring the computer's velocity round to `aim`, as smoothly as an arm would."""
        wanted = self.towards(aim, LEAD_S, step_s) if aim else self.still
        share = min(1.0, step_s / _GUIDE_SMOOTHING_S)
        guide = [now + (then - now) * share for now, then in zip(self.guide, wanted, strict=True)]
        self.guide = guide if hypot(*guide) > _NEGLIGIBLE_SPEED else self.still

    def hand_velocity(self, tilt: Point, sets_position: bool, step_s: float) -> Point:
        """What the controller asks for: its tilt is a share of `cursor.speed`, or else a place to go to."""
        if not sets_position:
            return [axis * self.settings.speed for axis in tilt]
        top = self.settings.max_speed
        time_s = max(_FOLLOW_S, step_s)
        return [max(-top, min(top, (to - at) / time_s)) for to, at in zip(tilt, self.pos, strict=True)]

    def fixed_plan(self, velocity: Point) -> MotionPlan:
        """A velocity that does not depend on the decoder's output."""
        return [(start, speed, 0.0, 0) for start, speed in zip(self.pos, velocity, strict=True)]

    def blend(self, velocity: Point, assist: float) -> Point:
        """A velocity that the brain chose, with the computer's share mixed in."""
        own = (1 - assist) * self.gain
        return [assist * guide + own * speed for guide, speed in zip(self.guide, velocity, strict=True)]

    def position_plan(self, columns: range, own: float, assist: float, step_s: float) -> MotionPlan:
        """The cursor closes on the position that is decoded in `columns`, with the decoder's `own` share."""
        pull = own / max(_FOLLOW_S, self.smoothing_s or 0.0, step_s)
        return self._decoder_plan(columns, self.gain * pull, pull, assist)

    def velocity_plan(
        self, columns: range, own: float, assist: float, step_s: float, reach: float
    ) -> MotionPlan:
        """The cursor takes the velocity that is decoded in `columns`, with the decoder's `own` share.

        `reach` is half the workspace's width in the units of those columns.
        """
        centring_s = self.settings.centring_s
        pull = own / max(centring_s, step_s) if centring_s else 0.0
        return self._decoder_plan(columns, self.gain * (own / reach), pull, assist)

    def _decoder_plan(self, columns: range, weight: float, pull: float, assist: float) -> MotionPlan:
        """velocity = assist × guide + weight × decoded − pull × position, with `pull` in 1/s.

        An axis that is not decoded gets only the first term.
        """
        plan = self.fixed_plan([assist * guide for guide in self.guide])
        for axis, column in enumerate(columns[: len(plan)]):
            start, bias, _, _ = plan[axis]
            plan[axis] = (start, bias - pull * start, weight, column)
        return plan

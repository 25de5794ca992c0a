"""Steering a car along a road (Hammer et al. 2013)."""

from itertools import islice

from pydantic import Field

from bci_rt.messages.state import Point, Road, TaskView
from bci_rt.tasks.base import LEAD_S, Game, Outcome, Setup, Task
from bci_rt.tasks.road import SPACING_S, RoadPoint, Track

_SIGHT_S = 2.0
_VISIBLE = round(_SIGHT_S / SPACING_S) + 2
"""How many points of the road a state carries."""
_LEAD = round(LEAD_S / SPACING_S)
_CAR_RADIUS = 0.05
_CONTACT = 0.12
"""How near the car's centre must pass to take a coin or strike an obstacle."""
_COIN_POINTS = 10
_OBSTACLE_POINTS = -20
_OFF_ROAD_S = 0.2
"""Each such time off the road costs a point."""


class Driving(Task):
    """Steer left and right: stay on the road, take the coins, and avoid the obstacles. A coin is a hit."""

    kind: str = "driving"
    cutoff_hz: float = Field(1.5, ge=0.01, le=5)
    """The road is white noise low-passed at this frequency: the higher, the sharper its bends."""
    radius: float = Field(0.2, gt=0, le=0.35)
    """Half the road's width, in a workspace that is 2 wide. Straying further costs points."""

    @property
    def axes(self) -> int:
        return 1

    def start(self, setup: Setup) -> Game:
        return _Drive(self, Track(self.cutoff_hz, setup.random))


class _Drive(Game):
    def __init__(self, task: Driving, course: Track) -> None:
        super().__init__()
        self._task = task
        self._course = course
        self._passed = 0
        self._distance_s = 0.0
        self._off_road_s = 0.0

    def begin(self, cursor: Point) -> None:
        self._off_road_s = 0.0

    def advance(self, cursor: Point, step_s: float) -> None:
        self._distance_s += step_s
        while self._distance_s >= (self._passed + 1) * SPACING_S:
            self._passed += 1
            self._judge(cursor[0], self._course.pass_point())

    def _judge(self, car: float, point: RoadPoint) -> None:
        if point.coin and abs(car - point.best) <= _CONTACT:
            self.hit({}, "Coin taken.", _COIN_POINTS)
        elif point.coin:
            self.miss("Coin missed.")
        if point.obstacle is not None and abs(car - point.obstacle) <= _CONTACT:
            self.score += _OBSTACLE_POINTS
            self.outcomes.append(Outcome("crash", "Struck an obstacle.", {}))
        if min(abs(car - point.left), abs(car - point.right)) > self._task.radius:
            self._off_road_s += SPACING_S
            if self._off_road_s >= _OFF_ROAD_S:
                self._off_road_s = 0.0
                self.score -= 1

    def view(self) -> TaskView:
        # The points are fixed to the road and slide towards the car, so that its outline does not shimmer.
        points = list(islice(self._course.points, _VISIBLE))
        beyond_s = self._distance_s - self._passed * SPACING_S
        ahead_s = [round(index * SPACING_S - beyond_s, 3) for index in range(_VISIBLE)]
        coming = list(zip(points[1:], ahead_s[1:], strict=True))
        road = Road(
            round(self._distance_s, 3),
            ahead_s,
            [point.left for point in points],
            [point.right for point in points],
            [[point.best, ahead] for point, ahead in coming if point.coin],
            [[point.obstacle, ahead] for point, ahead in coming if point.obstacle is not None],
        )
        task = self._task
        target = [self._best(0, beyond_s)]
        return TaskView(
            task.kind, target, task.radius, self.score, self.hits, cursor_radius=_CAR_RADIUS, road=road
        )

    def aim(self, view: TaskView) -> Point:
        return [self._best(_LEAD, self._distance_s - self._passed * SPACING_S)]

    def _best(self, index: int, beyond_s: float) -> float:
        """The good branch's centre, `beyond_s` past the point with this index."""
        near = self._course.points[index].best
        far = self._course.points[index + 1].best
        return near + (far - near) * beyond_s / SPACING_S

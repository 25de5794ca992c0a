"""The driving task, seen from above: the car stays near the bottom and the road rolls towards it."""

import math
import random
from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainterPath
from PySide6.QtWidgets import QGraphicsItem, QGraphicsPathItem

from bci_rt.arrays import Floats
from bci_rt.display import palette
from bci_rt.display.subject.shapes import UNIT, WORKSPACE, Disc, Layer, box, brush, pen
from bci_rt.messages.state import Point, Road, State

CAR_Y = -0.72
"""Where the car is in the workspace."""
_GRASS = "#1c3a2e"
_BUSH = "#27503d"
_TARMAC = "#3d434d"
_KERB = "#d5dae1"
_KERB_WIDTH = 0.016
_BUSHES = 18
_VERGE = 2.2
"""The length of the loop that the bushes roll round: the workspace, and a margin at each end."""
_PACE = 1.25
"""Workspace units that the road rolls in a second."""
_PAST_S = 0.4
"""How much of the road is drawn behind the car."""
_PAST_STEP_S = 0.04
_DASH_PERIOD = 0.16


def _shape(parent: QGraphicsItem, fill: str | None, path: QPainterPath | None = None) -> QGraphicsPathItem:
    item = QGraphicsPathItem(path or QPainterPath(), parent)
    item.setBrush(brush(fill))
    item.setPen(pen(None))
    return item


def _car(parent: QGraphicsItem) -> QGraphicsItem:
    car = Layer(parent)
    wheels = [(QRectF(x, y, 12, 20), 4, "#0b0d10") for x in (-29, 17) for y in (-32, 14)]
    glass = [(QRectF(-17, -21, 34, 46), 9, "#16324a"), (QRectF(-16, -6, 32, 22), 5, "#9bd4f5")]
    lamps = [(QRectF(x, -43, 10, 6), 3, palette.TEXT) for x in (-17, 7)]
    for rect, rounding, fill in [*wheels, (QRectF(-24, -45, 48, 90), 16, palette.SKY), *glass, *lamps]:
        path = QPainterPath()
        path.addRoundedRect(rect, rounding, rounding)
        _shape(car, fill, path)
    return car


def _coin(parent: QGraphicsItem) -> QGraphicsItem:
    coin = Layer(parent)
    Disc(coin, palette.YELLOW, palette.ORANGE, 4).put([0.0], 0.055)
    Disc(coin, None, palette.ORANGE, 3).put([0.0], 0.03)
    return coin


def _obstacle(parent: QGraphicsItem) -> QGraphicsItem:
    barrier = box(parent, QRectF(-35, -14, 70, 28), palette.VERMILION, palette.TEXT)
    stripes = QPainterPath()
    for x in (-28, -6, 16):
        stripes.addPolygon([QPointF(x, 14), QPointF(x + 8, -14), QPointF(x + 16, -14), QPointF(x + 8, 14)])
    _shape(barrier, palette.TEXT, stripes)
    return barrier


class _Pool(Layer):
    """As many of one thing as are in sight."""

    def __init__(self, parent: QGraphicsItem, make: Callable[[QGraphicsItem], QGraphicsItem]) -> None:
        super().__init__(parent)
        self._make = make
        self._items: list[QGraphicsItem] = []

    def put(self, points: list[Point]) -> None:
        self._items += [self._make(self) for _ in range(len(points) - len(self._items))]
        for number, item in enumerate(self._items):
            item.setVisible(number < len(points))
        for item, (x, ahead_s) in zip(self._items, points, strict=False):
            item.setPos(x * UNIT, -(CAR_Y + ahead_s * _PACE) * UNIT)


class RoadScene(Layer):
    """Grass, the road's one or two branches, coins, obstacles and the car."""

    def __init__(self, parent: QGraphicsItem) -> None:
        super().__init__(parent)
        box(self, WORKSPACE, _GRASS)
        scatter = random.Random(0)
        self._bushes = [
            (Disc(self, _BUSH), scatter.uniform(-0.95, 0.95), scatter.uniform(0.025, 0.06))
            for _ in range(_BUSHES)
        ]
        self._kerbs = _shape(self, _KERB)
        self._tarmac = _shape(self, _TARMAC)
        self._dashes = _shape(self, None)
        self._dashes.setPen(pen(palette.MUTED, 5))
        self._coins = _Pool(self, _coin)
        self._obstacles = _Pool(self, _obstacle)
        self._car = _car(self)
        # A mask costs less than clipping every path to the workspace.
        mask = QPainterPath()
        mask.addRect(WORKSPACE.adjusted(-UNIT, -UNIT, UNIT, UNIT))
        mask.addRect(WORKSPACE)
        _shape(self, palette.BACKGROUND, mask)
        self._passed: list[tuple[float, float, float]] = []

    def draw(self, state: State, road: Road) -> None:
        travelled = road.distance_s * _PACE
        for number, (bush, x, radius) in enumerate(self._bushes):
            bush.put([x, (_VERGE * number / _BUSHES - travelled) % _VERGE - _VERGE / 2], radius)
        ahead_s, *branches = _smooth(self._course(road))
        if np.array_equal(*branches):
            branches.pop()
        y = CAR_Y + ahead_s * _PACE
        self._kerbs.setPath(_bands(branches, y, state.task.radius + _KERB_WIDTH))
        self._tarmac.setPath(_bands(branches, y, state.task.radius))
        self._dashes.setPath(_dashes(branches, y, travelled))
        self._coins.put(road.coins)
        self._obstacles.put(road.obstacles)
        self._car.setPos(state.cursor.pos[0] * UNIT, -CAR_Y * UNIT)
        self._car.setRotation(0.5 * math.degrees(math.atan2(state.cursor.vel[0], _PACE)))

    def _course(self, road: Road) -> Floats:
        """Rows of time ahead and each branch's centre. What lies behind the car is drawn from memory."""
        nearest_s = road.distance_s + road.ahead_s[0]
        self._passed = [row for row in self._passed if nearest_s - _PAST_S < row[0] < nearest_s]
        behind = [(at_s - road.distance_s, left, right) for at_s, left, right in self._passed]
        if not self._passed or nearest_s - self._passed[-1][0] > _PAST_STEP_S:
            self._passed.append((nearest_s, road.left[0], road.right[0]))
        rows = [*behind, *zip(road.ahead_s, road.left, road.right, strict=True)]
        course = np.array([(rows[0][0] - _PAST_S, *rows[0][1:]), *rows]).T
        return course[:, CAR_Y + course[0] * _PACE < 1.15]


def _smooth(course: Floats) -> Floats:
    """A course of 3 × points with its corners cut twice (Chaikin's method), and so with more points."""
    for _ in range(2):
        near = course[:, :-1]
        far = course[:, 1:]
        course = np.stack([0.75 * near + 0.25 * far, 0.25 * near + 0.75 * far], axis=2).reshape(3, -1)
    return course


def _bands(branches: list[Floats], y: Floats, half_width: float) -> QPainterPath:
    path = QPainterPath()
    path.setFillRule(Qt.FillRule.WindingFill)
    outline_y = np.concatenate([y, y[::-1]])
    for x in branches:
        outline_x = np.concatenate([x - half_width, x[::-1] + half_width])
        path.addPath(pg.arrayToQPath(outline_x * UNIT, -outline_y * UNIT, finiteCheck=False))
    return path


def _dashes(branches: list[Floats], y: Floats, travelled: float) -> QPainterPath:
    starts = np.arange(-1 - _DASH_PERIOD, 1, _DASH_PERIOD) + -travelled % _DASH_PERIOD
    along = np.linspace(0, 0.4 * _DASH_PERIOD, 4)
    dash_y = (starts[:, None] + along).ravel()
    dash_x = np.concatenate([np.interp(dash_y, y, x) for x in branches])
    joined = np.resize(along < along[-1], len(dash_x))
    path: QPainterPath = pg.arrayToQPath(dash_x * UNIT, np.tile(-dash_y * UNIT, len(branches)), joined)
    return path

"""The pieces that the subject's scene is built from.

The scene is made of items that stay, so Qt repaints only what moved and runs no Python to do it.
"""

from collections.abc import Sequence

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QFont, QPen
from PySide6.QtWidgets import QGraphicsEllipseItem, QGraphicsItem, QGraphicsRectItem, QGraphicsSimpleTextItem

UNIT = 500.0
"""Scene units from the middle of the workspace to its edge: about a pixel each, which suits fonts."""
WORKSPACE = QRectF(-UNIT, -UNIT, 2 * UNIT, 2 * UNIT)
_DEPTH_SCALE = 0.4


def place(point: Sequence[float]) -> QPointF:
    """Where a workspace point is in the scene. With one dimension, it lies on the x axis."""
    return QPointF(point[0] * UNIT, -point[1] * UNIT if len(point) > 1 else 0.0)


def nearness(point: Sequence[float]) -> float:
    """How much larger a thing is drawn for its third coordinate."""
    return 1 + _DEPTH_SCALE * point[2] if len(point) > 2 else 1.0


def pen(colour: str | None, width: float = 1.0, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    """A pen whose width scales with the window."""
    if colour is None:
        return QPen(Qt.PenStyle.NoPen)
    return QPen(brush(colour), width, style, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin)


def brush(colour: str | None) -> QBrush:
    """`colour` is #rrggbb or #rrggbbaa."""
    return QBrush() if colour is None else QBrush(pg.mkColor(colour))


class Layer(QGraphicsRectItem):
    """Items that are shown, hidden and moved together."""

    def __init__(self, parent: QGraphicsItem | None = None) -> None:
        super().__init__(parent)
        self.setFlag(QGraphicsItem.GraphicsItemFlag.ItemHasNoContents)


def box(parent: QGraphicsItem, rect: QRectF, fill: str | None, edge: str | None = None) -> QGraphicsRectItem:
    item = QGraphicsRectItem(rect, parent)
    item.setBrush(brush(fill))
    item.setPen(pen(edge, 2))
    return item


class Disc(QGraphicsEllipseItem):
    """A circle, hidden until it is put somewhere."""

    def __init__(
        self, parent: QGraphicsItem, fill: str | None, edge: str | None = None, width: float = 3
    ) -> None:
        super().__init__(parent)
        self.setBrush(brush(fill))
        self.setPen(pen(edge, width))
        self.hide()

    def put(self, point: Sequence[float] | None, radius: float) -> None:
        """Move it to a workspace point, or hide it."""
        self.setVisible(point is not None)
        if point is not None:
            size = radius * UNIT * nearness(point)
            self.setRect(-size, -size, 2 * size, 2 * size)
            self.setPos(place(point))


class Label(QGraphicsSimpleTextItem):
    """Plain text, centred on a point and shrunk to fit a width."""

    def __init__(
        self, parent: QGraphicsItem, size: int, colour: str, centre: QPointF, width: float = 1.8 * UNIT
    ) -> None:
        super().__init__(parent)
        font = QFont()
        font.setPixelSize(size)
        font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
        self.setFont(font)
        self.setBrush(brush(colour))
        self._centre = centre
        self._width = width

    def say(self, text: str) -> None:
        if text != self.text():
            self.setText(text)
            bounds = self.boundingRect()
            self.setScale(min(1.0, self._width / max(bounds.width(), 1.0)))
            self.setPos(self._centre - bounds.center() * self.scale())

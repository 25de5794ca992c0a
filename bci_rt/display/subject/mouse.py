"""The mouse as a joystick: the further from the middle of the workspace, the more it is tilted."""

from PySide6.QtCore import QPointF
from PySide6.QtGui import QCursor
from PySide6.QtWidgets import QGraphicsItem, QGraphicsLineItem, QGraphicsView

from bci_rt.controllers.axes import DEAD_ZONE, Axis, hand_outlet
from bci_rt.display import palette
from bci_rt.display.app import FRAME_S
from bci_rt.display.subject.shapes import UNIT, Disc, pen
from bci_rt.lsl.scope import confine

_X = Axis(index=0)
_Y = Axis(index=1, minus=1.0, plus=-1.0)
"""A screen's y points down."""


class Mouse:
    """Draws the stick, and puts its tilt on LSL. Outside the window it is let go."""

    def __init__(self, view: QGraphicsView, parent: QGraphicsItem, stream: str) -> None:
        confine()
        self._outlet = hand_outlet(stream, 2, 1 / FRAME_S)
        self._view = view
        Disc(parent, None, palette.PURPLE).put([0.0], DEAD_ZONE)
        self._stick = QGraphicsLineItem(parent)
        self._stick.setPen(pen(palette.PURPLE + "90", 4))

    def poll(self) -> None:
        pixel = self._view.mapFromGlobal(QCursor.pos())
        point = self._view.mapToScene(pixel) if self._view.rect().contains(pixel) else QPointF()
        self._stick.setLine(0, 0, point.x(), point.y())
        self._outlet.push([[_X.scale(point.x() / UNIT), _Y.scale(point.y() / UNIT)]])

    def close(self) -> None:
        self._outlet.close()

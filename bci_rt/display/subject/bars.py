"""A workspace of more than three axes, such as the fingers of a hand: one named bar for each."""

from PySide6.QtCore import QPointF, QRectF
from PySide6.QtWidgets import QGraphicsItem

from bci_rt.axes import SPATIAL_AXES, axis_labels
from bci_rt.display import palette
from bci_rt.display.subject.shapes import UNIT, WORKSPACE, Label, Layer, box, pen
from bci_rt.messages.state import State

_NAMES_WIDTH = 0.44 * UNIT
_REACH = 0.74 * UNIT
"""From a bar's middle to its end."""
_MIDDLE = 0.2 * UNIT
_TALLEST = 0.36 * UNIT


class Bars(Layer):
    """Hidden unless the state has that many axes."""

    def __init__(self, parent: QGraphicsItem) -> None:
        super().__init__(parent)
        box(self, WORKSPACE, palette.PANEL, palette.LINE)
        self._names: tuple[str, ...] = ()
        self._bars: list[_Bar] = []
        self.hide()

    def draw(self, state: State) -> None:
        cursor = state.cursor.pos
        task = state.task
        self.setVisible(len(cursor) > SPATIAL_AXES)
        if not self.isVisible():
            return
        self._lay_out(axis_labels(state.axes, len(cursor)))
        for axis, bar in enumerate(self._bars):
            bar.draw(cursor[axis], task.target[axis] if task.target else None, task.radius)

    def _lay_out(self, names: tuple[str, ...]) -> None:
        if names == self._names:
            return
        for bar in self._bars:
            self.scene().removeItem(bar)
        self._names = names
        height = min(_TALLEST, 1.94 * UNIT / len(names))
        self._bars = [_Bar(self, name, height) for name in names]
        for row, bar in enumerate(self._bars):
            bar.setPos(_MIDDLE, (row - (len(names) - 1) / 2) * height)


class _Bar(Layer):
    """One axis from −1 to 1. Its target gains a white rim while the bar ends inside it."""

    def __init__(self, parent: QGraphicsItem, name: str, height: float) -> None:
        super().__init__(parent)
        self._height = height
        box(self, self._span(-1, 1, 0.7), palette.BACKGROUND, palette.LINE)
        self._target = box(self, QRectF(), palette.ORANGE)
        self._cursor = box(self, QRectF(), palette.SKY)
        self._tip = box(self, QRectF(), palette.TEXT)
        centre = QPointF(-_REACH - _NAMES_WIDTH / 2 - 8, 0)
        Label(self, min(40, int(0.75 * height)), palette.MUTED, centre, _NAMES_WIDTH - 16).say(name)

    def draw(self, cursor: float, target: float | None, radius: float) -> None:
        self._cursor.setRect(self._span(min(0, cursor), max(0, cursor), 0.35))
        self._tip.setRect(self._span(cursor - 0.008, cursor + 0.008, 0.5))
        self._target.setVisible(target is not None)
        if target is not None:
            self._target.setRect(self._span(max(-1, target - radius), min(1, target + radius), 0.7))
            self._target.setPen(pen(palette.TEXT if abs(cursor - target) <= radius else None, 4))

    def _span(self, left: float, right: float, thickness: float) -> QRectF:
        height = thickness * self._height
        return QRectF(left * _REACH, -height / 2, (right - left) * _REACH, height)

"""The scene of every task that has targets: pursuit, circle, centre-out, cued classes, outside games."""

import math

from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QGraphicsItem, QGraphicsLineItem

from bci_rt.display import palette
from bci_rt.display.subject.shapes import UNIT, WORKSPACE, Disc, Label, Layer, box, pen, place
from bci_rt.messages.state import State, TaskView
from bci_rt.messages.texts import CLASS_PREFIX

_CROSS = 0.05 * UNIT


class TargetScene(Layer):
    """A target that is hollow while the subject must wait and filled when they may go, and the cursor."""

    def __init__(self, parent: QGraphicsItem) -> None:
        super().__init__(parent)
        box(self, WORKSPACE, palette.PANEL, palette.LINE)
        self._track = Disc(self, None, palette.LINE, 4)
        self._choices = Layer(self)
        self._choices_drawn: object = None
        self._cross = Layer(self)
        for x, y in ((_CROSS, 0), (0, _CROSS)):
            QGraphicsLineItem(-x, -y, x, y, self._cross).setPen(pen(palette.MUTED, 4))
        self._wait = Disc(self, None)
        self._wait.setPen(pen(palette.ORANGE, 5, Qt.PenStyle.DotLine))
        self._go = Disc(self, palette.ORANGE)
        self._inside = Disc(self, None, palette.TEXT, 5)
        self._cursor = Disc(self, palette.SKY, palette.TEXT)
        self._cursor.setZValue(2)

    def draw(self, state: State) -> None:
        task = state.task
        cursor = state.cursor.pos
        target = task.target
        self._draw_choices(task, state.texts)
        circling = task.kind == "circle" and target is not None
        self._track.put([0.0] if circling else None, math.hypot(*target or ()))
        self._cross.setVisible(target is None)
        self._wait.put(target if task.phase in ("cue", "delay") else None, task.radius)
        going = task.phase in ("move", "feedback")
        self._go.put(target if going else None, task.radius)
        touching = target is not None and math.dist(cursor, target) <= task.radius + task.cursor_radius
        self._inside.put(target if touching and going else None, task.radius)
        self._cursor.put(cursor or None, task.cursor_radius)

    def _draw_choices(self, task: TaskView, texts: dict[str, str] | None) -> None:
        words = [class_word(name, texts) for name in task.choices or ()]
        wanted = task.choices, task.radius, words
        if wanted == self._choices_drawn:
            return
        self._choices_drawn = wanted
        for item in self._choices.childItems():
            self.scene().removeItem(item)
        for word, point in zip(words, (task.choices or {}).values(), strict=True):
            Disc(self._choices, None, palette.LINE, 4).put(point, task.radius)
            if word:
                centre = place(point)
                distance = task.radius * UNIT + 28
                near_bottom = centre.y() > UNIT / 2
                offset = QPointF(0, -distance if near_bottom else distance)
                Label(self._choices, 30, palette.MUTED, centre + offset, 0.4 * UNIT).say(word)


def class_word(label: str, texts: dict[str, str] | None) -> str:
    """The lab's word for a class, or else its name if that says something: "feet" does, and "135" not."""
    own = label if any(letter.isalpha() for letter in label) else ""
    return (texts or {}).get(CLASS_PREFIX + label, own)

"""Everything on the subject's screen: the task, the score, what to do, feedback and notices."""

from PySide6.QtCore import QPointF, QRectF

from bci_rt.display import palette
from bci_rt.display.subject.bars import Bars
from bci_rt.display.subject.grid import GridScene
from bci_rt.display.subject.road import CAR_Y, RoadScene
from bci_rt.display.subject.shapes import UNIT, WORKSPACE, Disc, Label, Layer, box, pen, place
from bci_rt.display.subject.targets import TargetScene, class_word
from bci_rt.messages.state import Point, State, block_score
from bci_rt.messages.texts import ENGLISH, text_key

BOUNDS = WORKSPACE.adjusted(-24, -84, 24, 84)

_BRIEF_S = 0.25
"""A shorter lapse brings no notice, since a flickering one is worse than none."""
_RIPPLE_S = 0.45
_CAR_RIPPLE = 0.1
_CLICK_RADIUS = 0.12


class Scene(Layer):
    """Draws states. Times are in seconds on any steady clock."""

    def __init__(self) -> None:
        super().__init__()
        self._targets = TargetScene(self)
        self._road = RoadScene(self)
        self._bars = Bars(self)
        self._grid = GridScene(self)
        self._ripple = _Ripple(self)
        self._click = _ClickCue(self)
        self._score = Label(self, 52, palette.TEXT, QPointF(0, -UNIT - 42))
        self._instruction = Label(self, 32, palette.MUTED, QPointF(0, UNIT + 48))
        self._cue = Label(self, 64, palette.TEXT, QPointF(0, -0.3 * UNIT), UNIT)
        self._progress = box(self, QRectF(), palette.MUTED)
        self._notice = box(self, WORKSPACE, palette.BACKGROUND + "e6", palette.LINE)
        self._headline = Label(self._notice, 68, palette.TEXT, QPointF(0, -50))
        self._comfort = Label(self._notice, 34, palette.MUTED, QPointF(0, 40))
        self._targets.hide()
        self._road.hide()
        self._grid.hide()
        self._click.hide()
        self._texts = ENGLISH
        self._before: State | None = None
        self._ok_at_s = -_BRIEF_S
        self.lose()

    @property
    def notice(self) -> str | None:
        """The headline that covers the task, if one does."""
        return self._headline.text() if self._notice.isVisible() else None

    @property
    def instruction(self) -> str:
        return self._instruction.text()

    def draw(self, state: State, now_s: float) -> None:
        task = state.task
        texts = ENGLISH | (state.texts or {})
        self._texts = texts
        self._bars.draw(state)
        self._draw_task(state)
        self._click.draw(state, texts["click"])
        typing = task.grid and task.grid.typing
        scored = texts["score"] and task.kind != "none" and not typing
        self._score.say(f"{texts['score']} {block_score(state)}" if scored else "")
        self._cue.say(class_word(task.label, state.texts) if task.label else "")
        self._draw_progress(state)
        self._reward(state, now_s)
        self._before = state
        if state.status == "ok":
            self._ok_at_s = now_s
            self._notice.hide()
            self._instruction.say(texts[text_key(state)])
        elif state.status == "paused" or state.awaits == "nothing" or now_s - self._ok_at_s >= _BRIEF_S:
            self._cover(text_key(state))

    def animate(self, now_s: float) -> None:
        self._ripple.animate(now_s)
        self._grid.animate(now_s)

    def lose(self) -> None:
        """No states are coming."""
        if self._before is None:
            self._cover("ready")
        else:
            self._cover("ended" if self._before.awaits == "nothing" else "stale")

    def _cover(self, key: str) -> None:
        headline, _, comfort = self._texts[key].partition("\n")
        self._headline.say(headline)
        self._comfort.say(comfort)
        self._instruction.say("")
        self._cue.say("")
        if key == "ready":
            self._score.say("")
        self._click.hide()
        self._notice.show()

    def _draw_task(self, state: State) -> None:
        task = state.task
        self._targets.setVisible(task.road is None and task.grid is None and not self._bars.isVisible())
        self._road.setVisible(task.road is not None)
        self._grid.setVisible(task.grid is not None)
        if task.road:
            self._road.draw(state, task.road)
        elif task.grid:
            self._grid.draw(state, task.grid)
        else:
            self._targets.draw(state)

    def _draw_progress(self, state: State) -> None:
        block = state.block
        done = min(1.0, block.elapsed_s / block.seconds) if block and block.seconds else 0.0
        self._progress.setRect(-UNIT, UNIT + 8, round(done * 2 * UNIT), 5)

    def _reward(self, state: State, now_s: float) -> None:
        if self._before is None or self._before.run != state.run:
            return
        task = state.task
        before = self._before.task
        if task.hits > before.hits:
            self._ripple.start(before.radius if task.road is None else _CAR_RIPPLE, palette.YELLOW, now_s)
            self._ripple.centre = before.target or state.cursor.pos
        elif task.road and task.score < before.score:
            self._ripple.start(_CAR_RIPPLE, palette.VERMILION, now_s)
        grid = task.grid
        if grid and before.grid and grid.wrong > before.grid.wrong and grid.selected is not None:
            self._grid.cross_out(grid.selected, grid.size, now_s)
        if task.road:
            self._ripple.centre = [state.cursor.pos[0], CAR_Y]
        elif task.kind == "circle" and task.target:
            self._ripple.centre = task.target
        elif self._bars.isVisible():
            self._ripple.centre = [0.0]


class _ClickCue(Layer):
    """A disc that says "Click" in the cursor's place, since that is where the subject is looking."""

    def __init__(self, parent: Layer) -> None:
        super().__init__(parent)
        Disc(self, palette.GREEN, palette.TEXT, 6).put([0.0], _CLICK_RADIUS)
        self._word = Label(self, 40, palette.TEXT, QPointF(0, 0), 1.7 * _CLICK_RADIUS * UNIT)

    def draw(self, state: State, word: str) -> None:
        self.setVisible(state.clicking)
        if state.clicking:
            self._word.say(word)
            cursor = state.cursor.pos
            self.setPos(place([cursor[0], CAR_Y] if state.task.road else cursor))


class _Ripple(Disc):
    """A ring that widens and fades."""

    def __init__(self, parent: Layer) -> None:
        super().__init__(parent, None)
        self.centre: Point = [0.0]
        self._began: tuple[float, float] | None = None

    def start(self, radius: float, colour: str, now_s: float) -> None:
        self.setPen(pen(colour, 10))
        self._began = radius, now_s

    def animate(self, now_s: float) -> None:
        if self._began is None:
            return
        radius, began_s = self._began
        age = (now_s - began_s) / _RIPPLE_S
        self.put(self.centre, radius + 0.1 * age)
        self.setOpacity(1 - age**2)
        if age >= 1:
            self._began = None
            self.hide()

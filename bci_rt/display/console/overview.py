"""The top of the console, to be read from across the room: status, block, score, alarms and the set-up."""

from collections.abc import Callable
from html import escape

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QLabel, QProgressBar, QWidget

from bci_rt.display import palette
from bci_rt.display.console.banner import colour_of
from bci_rt.display.console.style import Panel, button, clock, label, squeezable
from bci_rt.messages.commands import Acknowledge, Command
from bci_rt.messages.monitor import Health
from bci_rt.messages.state import State, block_score
from bci_rt.tasks.grid import bit_rate

_COLOURS = {"ok": palette.GREEN, "paused": palette.SKY, "waiting": palette.YELLOW, "warmup": palette.YELLOW}
_ALARMING = ("stale", "fault")
_MOST_ALARMS = 4


class Overview(QWidget):
    def __init__(self, send: Callable[[Command], None], banner: QWidget) -> None:
        super().__init__()
        self._send = send
        self.status = label(role="big")
        self.status.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.alarms = label(role="alarms")
        self.alarms.setWordWrap(True)
        self.seen = squeezable(label(role="seen"))
        self.acknowledge = button("Acknowledge", "Ctrl+D", self._acknowledge, self)
        self._unseen: list[str] = []
        alarm_row = QHBoxLayout()
        alarm_row.addWidget(self.alarms, 1)
        alarm_row.addWidget(self.acknowledge)
        self.block, self.score = squeezable(label("–", "big")), squeezable(label("–", "big"))
        self._progress = QProgressBar(textVisible=False, maximum=200)
        self._block_panel = Panel("Block", self.block, self._progress)
        self._score_panel = Panel("Score", self.score)
        self.facts = {name: _fact() for name in ("Streams", "Model", "Steps", "Recording")}
        self._model_colour = ""
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.addWidget(self.status, 0, 0)
        grid.addWidget(self._block_panel, 0, 1, 1, 2)
        grid.addWidget(self._score_panel, 0, 3)
        # What comes and goes lies below the banner, whose buttons must not move under the pointer.
        grid.addWidget(banner, 1, 0, 1, 4)
        grid.addLayout(alarm_row, 2, 0, 1, 4)
        grid.addWidget(self.seen, 3, 0, 1, 4)
        for column, (name, fact) in enumerate(self.facts.items()):
            grid.addWidget(Panel(name, fact), 4, column)
            grid.setColumnStretch(column, 1)
        self._show_alarms([], [], [])

    def draw(self, state: State, health: Health | None) -> None:
        self._show_status(state.status.upper(), _COLOURS.get(state.status, palette.VERMILION))
        self._show_block(state)
        self._show_score(state)
        alarms = health.alarms if health else []
        seen = health.acknowledged if health else []
        unseen = [alarm for alarm in alarms if alarm not in seen]
        # What holds the cursor shows for as long as it does.
        holding = (
            [state.detail or state.status] if state.status in _ALARMING and state.detail not in seen else []
        )
        self._show_alarms(unseen or holding, unseen, seen)
        if health:
            self._show_facts(health)

    def lose(self, address: str) -> None:
        self._show_status("NO NODE", palette.VERMILION)
        self._show_alarms(
            [f"Nothing is coming from {address}. Start `bci-rt run`, or check the port and keys."], [], []
        )

    def end(self) -> None:
        self._show_status("ENDED", palette.MUTED)
        self._block_panel.caption.setText("Block")
        self.block.setText("–")
        self._show_alarms([], [], [])

    def _acknowledge(self) -> None:
        """Only what is on the screen, and not an alarm that has just come up."""
        for alarm in self._unseen:
            self._send(Acknowledge(alarm[:4096]))

    def _show_status(self, word: str, colour: str) -> None:
        if word != self.status.text():
            self.status.setText(word)
            self.status.setStyleSheet(
                f"background: {colour}; color: black; font-size: 30px; border-radius: 6px"
            )

    def _show_alarms(self, alarms: list[str], unseen: list[str], seen: list[str]) -> None:
        more = [f"And {len(alarms) - _MOST_ALARMS} more."] if len(alarms) > _MOST_ALARMS else []
        self.alarms.setText("\n".join([alarm[:400] for alarm in alarms[:_MOST_ALARMS]] + more))
        self.alarms.setVisible(bool(alarms))
        self._unseen = unseen[:_MOST_ALARMS]
        self.acknowledge.setVisible(bool(unseen))
        self.seen.setText(f"Acknowledged, and still so: {' '.join(seen)}")
        self.seen.setToolTip("".join(f"<p>{escape(alarm)}</p>" for alarm in seen))
        self.seen.setVisible(bool(seen))

    def _show_block(self, state: State) -> None:
        block = state.block
        if block is None:
            self._block_panel.caption.setText("Mode")
            self.block.setText(state.mode)
            self._progress.setValue(0)
            return
        notes = [f"Block {block.index + 1} of {block.count}", "" if state.awaits else f"{state.mode} mode"]
        notes += ["calibrating"] * block.calibrating
        notes += [state.detail or ""] * (state.status not in _ALARMING and not state.awaits)
        notes += ["not begun"] * (state.awaits not in (None, "nothing"))
        self._block_panel.caption.setText(" · ".join(filter(None, notes)))
        length = f" of {clock(block.seconds)}" if block.seconds else ""
        self.block.setText(f"{block.name}   {clock(block.elapsed_s)}{length}")
        self._progress.setValue(round(200 * min(1, block.elapsed_s / block.seconds)) if block.seconds else 0)

    def _show_score(self, state: State) -> None:
        task = state.task
        grid = task.grid
        if grid is None or state.block is None or state.mode == "rest":
            hits = state.block.hits if state.block and state.block.hits is not None else task.hits
            which = "the last" if state.mode == "rest" and state.block and state.block.index else "this"
            self.score.setText(str(block_score(state)))
            self._score_panel.caption.setText(f"Score in {which} block ({hits} hits)")
            return
        seconds = state.block.elapsed_s or 1.0
        rate = f"{bit_rate(grid.size**2, grid.correct, grid.wrong, seconds):.2f} bits/s"
        notes = [f"{grid.correct} hit, {grid.wrong} wrong"]
        if grid.typing:
            notes.append(f"{60 * grid.typing.characters / seconds:.1f} chars/min")
        self.score.setText(rate)
        self._score_panel.caption.setText(" · ".join(notes))

    def _show_facts(self, health: Health) -> None:
        latency = health.latency
        rate = f", {health.rate_hz:g} Hz" if health.rate_hz else ""
        free = "" if health.free_bytes is None else f", {_size(health.free_bytes)} free"
        texts = {
            "Streams": f"{health.stream or 'No signal'}{rate}\n{health.hand_stream or 'No hand stream'}",
            "Model": _model_in_brief(health),
            "Steps": f"{latency.p50_ms:.2f} ms, p99 {latency.p99_ms:.1f}, worst {latency.worst_ms:.1f}\n"
            f"{latency.deadline_misses} late, {health.lost_samples} samples lost",
            "Recording": f"{_size(health.recorded_bytes)}{free}\n{_tail(health.recording)}"
            if health.recording
            else "Not recording",
        }
        for name, text in texts.items():
            self.facts[name].setText(text)
        verdict = health.model_verdict
        tips = filter(None, [health.model_name, verdict and verdict.text, health.model])
        self.facts["Model"].setToolTip("".join(f"<p>{escape(str(tip))}</p>" for tip in tips))
        colour = colour_of(verdict) if verdict and verdict.grade != "good" else palette.TEXT
        if colour != self._model_colour:
            self._model_colour = colour
            self.facts["Model"].setStyleSheet(f"QLabel {{ color: {colour}; }}")


def _model_in_brief(health: Health) -> str:
    if health.model_name is None or (verdict := health.model_verdict) is None:
        return health.model or "None yet"
    judgement = verdict.text.partition(", where")[0] if verdict.score is not None else "Not scored"
    return f"{health.model_name}\n{judgement}"


def _fact() -> QLabel:
    fact = squeezable(label("–"))
    fact.setAlignment(Qt.AlignmentFlag.AlignTop)
    fact.setFixedHeight(32)
    return fact


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"


def _tail(path: str) -> str:
    """The last part of a path, which may be another system's."""
    return path.replace("\\", "/").rpartition("/")[2]

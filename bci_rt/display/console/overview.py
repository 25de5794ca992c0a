"""The top of the console, to be read from across the room: status, block, score, alarms and the set-up."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QLabel, QProgressBar, QWidget

from bci_rt.display import palette
from bci_rt.display.console.banner import colour_of
from bci_rt.display.console.style import Panel, button, clock, label, paragraphs, squeezable
from bci_rt.messages.commands import Acknowledge, Command
from bci_rt.messages.monitor import Health
from bci_rt.messages.state import State, block_score
from bci_rt.messages.verdict import Verdict
from bci_rt.tasks.grid import bit_rate

_COLOURS = {"ok": palette.GREEN, "paused": palette.SKY, "waiting": palette.YELLOW, "warmup": palette.YELLOW}
_ALARMING = ("stale", "fault")
_MOST_ALARMS = 4
_LONGEST_ALARM = 400
_BAR_STEPS = 200
_TIMING_TIP = "Latency from a step's last sample arriving until its output is sent. Late is over the budget."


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
        self.block = squeezable(label("–", "big"))
        self.score = squeezable(label("–", "big"))
        self._progress = QProgressBar(textVisible=False, maximum=_BAR_STEPS)
        self._block_panel = Panel("Block", self.block, self._progress)
        self._score_panel = Panel("Score", self.score)
        self.facts = {name: _fact() for name in ("Streams", "Model", "Timing", "Recording")}
        self.facts["Timing"].setToolTip(_TIMING_TIP)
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
        shown = unseen
        if not unseen and state.status in _ALARMING and state.detail not in seen:
            shown = [state.detail or state.status]  # What holds the cursor shows for as long as it does.
        self._show_alarms(shown, unseen, seen)
        if health:
            self._show_facts(health)

    def lose(self, address: str) -> None:
        self._show_status("NO SESSION", palette.VERMILION)
        alarm = f"Nothing is coming from {address}. Start `bci-rt run`, or check the port and keys."
        self._show_alarms([alarm], [], [])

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
        self.alarms.setText("\n".join([alarm[:_LONGEST_ALARM] for alarm in alarms[:_MOST_ALARMS]] + more))
        self.alarms.setVisible(bool(alarms))
        self._unseen = unseen[:_MOST_ALARMS]
        self.acknowledge.setVisible(bool(unseen))
        self.seen.setText(f"Acknowledged, still active – {' '.join(seen)}")
        self.seen.setToolTip(paragraphs(seen))
        self.seen.setVisible(bool(seen))

    def _show_block(self, state: State) -> None:
        block = state.block
        if block is None:
            self._block_panel.caption.setText("Mode")
            self.block.setText(state.mode)
            self._progress.setValue(0)
            return
        notes = [f"Block {block.index + 1} of {block.count}"]
        if not state.awaits:
            notes.append(f"{state.mode} mode")
        if block.calibrating:
            notes.append("calibrating")
        if state.detail and state.status not in _ALARMING and not state.awaits:
            notes.append(state.detail)
        if state.awaits not in (None, "nothing"):
            notes.append("not started")
        self._block_panel.caption.setText(" · ".join(notes))
        length = f" of {clock(block.seconds)}" if block.seconds else ""
        self.block.setText(f"{block.name}   {clock(block.elapsed_s)}{length}")
        done = min(1, block.elapsed_s / block.seconds) if block.seconds else 0
        self._progress.setValue(round(_BAR_STEPS * done))

    def _show_score(self, state: State) -> None:
        grid = state.task.grid
        block = state.block
        if grid is None or block is None or state.mode == "rest":
            hits = block.hits if block and block.hits is not None else state.task.hits
            which = "the last" if state.mode == "rest" and block and block.index else "this"
            self.score.setText(str(block_score(state)))
            self._score_panel.caption.setText(f"Score in {which} block (hits: {hits})")
            return
        seconds = block.elapsed_s or 1.0
        notes = [f"{grid.correct} correct, {grid.wrong} wrong"]
        if grid.typing:
            notes.append(f"{60 * grid.typing.characters / seconds:.1f} chars/min")
        self.score.setText(f"{bit_rate(grid.size**2, grid.correct, grid.wrong, seconds):.2f} bits/s")
        self._score_panel.caption.setText(" · ".join(notes))

    def _show_facts(self, health: Health) -> None:
        self.facts["Streams"].setText(_streams_in_brief(health))
        self.facts["Model"].setText(_model_in_brief(health))
        self.facts["Timing"].setText(_timing_in_brief(health))
        self.facts["Recording"].setText(_recording_in_brief(health))
        verdict = health.model_verdict
        tips = [health.model_name, verdict.text if verdict else None, health.model]
        self.facts["Model"].setToolTip(paragraphs(filter(None, tips)))
        colour = colour_of(verdict) if verdict and verdict.grade != "good" else palette.TEXT
        if colour != self._model_colour:
            self._model_colour = colour
            self.facts["Model"].setStyleSheet(f"QLabel {{ color: {colour}; }}")


def _streams_in_brief(health: Health) -> str:
    rate = f", {health.rate_hz:g} Hz" if health.rate_hz else ""
    return f"Neural: {health.stream or 'none'}{rate}\nHand: {health.hand_stream or 'none'}"


def _model_in_brief(health: Health) -> str:
    if health.model_name is None or health.model_verdict is None:
        return health.model or "None yet"
    return f"{health.model_name}\n{_verdict_in_brief(health.model_verdict)}"


def _verdict_in_brief(verdict: Verdict) -> str:
    if verdict.score is None:
        return "Not scored"
    grade = "At chance" if verdict.grade == "chance" else verdict.grade.capitalize()
    score = f"{verdict.score:.0%}" if verdict.measure == "accuracy" else f"{verdict.score:.2f}"
    return f"{grade}: {verdict.measure} {score}"


def _timing_in_brief(health: Health) -> str:
    latency = health.latency
    return (
        f"Median {latency.p50_ms:.2f}, p99 {latency.p99_ms:.1f}, max {latency.worst_ms:.1f} ms\n"
        f"{latency.deadline_misses} steps late, {health.lost_samples} samples lost"
    )


def _recording_in_brief(health: Health) -> str:
    if not health.recording:
        return "Not recording"
    free = "" if health.free_bytes is None else f", {_size(health.free_bytes)} free"
    return f"{_size(health.recorded_bytes)}{free}\n{_tail(health.recording)}"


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

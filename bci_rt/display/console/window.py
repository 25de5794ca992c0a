"""The operator's window: a client of the node like any other."""

import time
from collections.abc import Callable
from html import escape

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QCloseEvent, QGuiApplication
from PySide6.QtWidgets import QPlainTextEdit, QVBoxLayout, QWidget

from bci_rt.display import palette
from bci_rt.display.app import SILENCE_S, every
from bci_rt.display.console.banner import Banner, at_signal_check
from bci_rt.display.console.controls import Controls
from bci_rt.display.console.overview import Overview
from bci_rt.display.console.sender import Sender
from bci_rt.display.console.stage import Stage
from bci_rt.display.console.style import STYLE_SHEET, Panel
from bci_rt.messages import commands
from bci_rt.messages.commands import Command, Reply
from bci_rt.messages.events import Event, in_brief
from bci_rt.messages.monitor import Channels, Health, Signals, Spectrum, Trace
from bci_rt.messages.state import State
from bci_rt.wire.client import Client
from bci_rt.wire.frames import Monitored

_LISTEN_S = 0.05
_REDRAW_S = 0.125
_LOG_LINES = 500
_FRAME_PIXELS = 40
_LEVEL_COLOURS = {"info": palette.TEXT, "warning": palette.YELLOW, "alarm": palette.ORANGE}
_KIND_COLOURS = {"operator": palette.SKY, "fit": palette.MUTED}
_TRIALS = ("hit", "miss", "cue", "crash")
"""They come too often for a log, and would push out what matters."""
_ANSWER_SHOWN = (commands.GetStatus, commands.LoadModel, commands.Recentre)
"""What the other commands do shows as an event."""


class Console(QWidget):
    """`connect` makes a client. It is called more than once, because each thread needs its own."""

    def __init__(self, connect: Callable[[], Client]) -> None:
        super().__init__(windowTitle="bci-rt console", styleSheet=STYLE_SHEET)
        self.setObjectName("console")
        self._client = connect()
        # Subscribing now brings out a bad address or bad keys before the window opens.
        self._client.monitor()
        self._state: State | None = self._client.latest()
        self._health: Health | None = None
        self._heard_s = time.monotonic()
        self._sender = Sender(connect)
        send = self._sender.send
        self.banner = Banner(send)
        self.stage = Stage(send)
        self.overview = Overview(send, self.banner)
        self.controls = Controls(send, self._switch_view)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=_LOG_LINES)
        self._last_line = ""
        self._last_line_s = 0.0
        self._checking = False
        """Whether the node was at its signal check when last seen."""
        self._ended_run: str | None = None
        self._lay_out()
        self._redraw()
        self._timers = every(_LISTEN_S, self._listen, self), every(_REDRAW_S, self._redraw, self)

    def open(self) -> "Console":
        """Show it at the top right, which leaves the top left to the subject's window."""
        room = QGuiApplication.primaryScreen().availableGeometry()
        self.ensurePolished()
        fitting = self.size().boundedTo(QSize(room.width() * 5 // 8, room.height() - _FRAME_PIXELS))
        self.resize(fitting.expandedTo(self.minimumSizeHint()))
        self.move(room.right() + 1 - self.width(), room.top())
        self.show()
        return self

    def closeEvent(self, event: QCloseEvent) -> None:
        for timer in self._timers:
            timer.stop()
        self._sender.close()
        self._client.close()
        self.controls.blocks.close()

    def _lay_out(self) -> None:
        self.log.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.log.setMinimumHeight(40)
        column = QVBoxLayout(self)
        column.addWidget(self.overview)
        column.addWidget(self.stage, 4)
        column.addWidget(Panel("Events", self.log), 1)
        column.addWidget(self.controls)
        self.resize(1180, 920)

    def _switch_view(self) -> None:
        self.stage.arrange("check" if self.controls.buttons["Signal check"].isChecked() else "block")

    def _listen(self) -> None:
        now_s = time.monotonic()
        if (state := self._client.latest()) is not None:
            self._state = state
            self._heard_s = now_s
            self.stage.movement.add(state, now_s)
            if self._ended_run not in (None, state.run):
                self._ended_run = None
                self.stage.map.grid.choose(None)
        for message in self._client.monitor():
            self._take(message, now_s)
        for command, reply in self._sender.replies():
            self._answered(command, reply)

    def _answered(self, command: Command, reply: Reply) -> None:
        if reply.message == commands.WOULD_END:
            self.controls.confirm_end("This is the last block. ")
        elif not reply.ok:
            self._write(reply.message, palette.ORANGE, "Failed:")
        elif isinstance(command, _ANSWER_SHOWN):
            self._write(reply.message, palette.SKY, "Reply:")

    def _take(self, message: Monitored, now_s: float) -> None:
        stage = self.stage
        match message:
            case Health():
                if self._health is None:
                    self._catch_up(message.early_warnings)
                self._health = message
                stage.latency.add(message.latency, now_s)
                self.controls.draw(message)
            case Channels():
                stage.draw_channels(message)
            case Signals():
                stage.signals.draw(message)
            case Spectrum():
                stage.spectrum.draw(message)
            case Trace():
                stage.draw_trace(message)
            case Event(kind="summary"):
                stage.summary.setPlainText(message.text)
                self._ended_run = self._state.run if self._state else ""
            case Event() if message.kind not in _TRIALS:
                colour = _KIND_COLOURS.get(message.kind, _LEVEL_COLOURS[message.level])
                self._write(in_brief(message), colour, _prefix(message))

    def _catch_up(self, warnings: list[str]) -> None:
        """A window takes longer to open than the node to start."""
        shown = self.log.toPlainText()
        for text in warnings:
            if text not in shown:
                self._write(text, palette.YELLOW, "Earlier warning:")

    def _redraw(self) -> None:
        now_s = time.monotonic()
        ended = self._ended_run is not None
        if self._state and self._state.awaits == "nothing":
            self._heard_s = now_s  # Its summary comes once the recording is closed.
        if ended or now_s - self._heard_s > SILENCE_S:
            self._state = None
            self._health = None
        state = self._state
        health = self._health
        stage = self.stage
        self.controls.setEnabled(state is not None)
        if not self.log.underMouse():  # Qt stops following the end once the log has changed size.
            self.log.verticalScrollBar().setValue(self.log.verticalScrollBar().maximum())
        self.banner.draw(state, health)
        self.banner.setVisible(not ended)
        self._choose_view(ended)
        # Traces that have stopped must not look alive.
        flowing = state is not None and state.status != "stale"
        for curve in (stage.signals.trace, stage.trace.trace, stage.spectrum.trace, stage.spectrum.channel):
            curve.setOpacity(1.0 if flowing else 0.25)
        if ended:
            self.overview.end()
            self.controls.blocks.hide()
        elif state is None:
            self.overview.lose(f"{self._client.host}:{self._client.port}")
        else:
            self.overview.draw(state, health)
            stage.movement.redraw(now_s)
            self.setProperty("connected", True)

    def _choose_view(self, ended: bool) -> None:
        """The signal check's view comes and goes with it, and in between the operator chooses."""
        if ended != (self.stage.view == "summary"):
            self.stage.arrange("summary" if ended else "block")
        if self._state and self._health and at_signal_check(self._state, self._health) != self._checking:
            self._checking = not self._checking
            self.controls.buttons["Signal check"].setChecked(self._checking)
            self._switch_view()

    def _write(self, text: str, colour: str, prefix: str) -> None:
        now_s = time.monotonic()
        repeated = text == self._last_line and now_s - self._last_line_s < _LISTEN_S
        self._last_line = text
        self._last_line_s = now_s
        if repeated:  # a command's answer, and then its effect
            return
        self.log.appendHtml(
            f'<span style="color: {palette.MUTED}">{time.strftime("%H:%M:%S")}</span> '
            f'<span style="color: {colour}">{prefix} {escape(text)}</span>'
        )


def _prefix(event: Event) -> str:
    if event.kind == "fit":
        return "Fit details:"
    return "" if event.level == "info" else f"{event.level.capitalize()}:"

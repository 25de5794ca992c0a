"""The operator's window: a client of the node like any other."""

import time
from collections.abc import Callable
from html import escape

from PySide6.QtCore import Qt
from PySide6.QtGui import QCloseEvent, QGuiApplication
from PySide6.QtWidgets import QGridLayout, QPlainTextEdit, QVBoxLayout, QWidget

from bci_rt.display import palette
from bci_rt.display.app import SILENCE_S, every
from bci_rt.display.console.channels import LOOKS, ChannelGrid
from bci_rt.display.console.controls import Controls
from bci_rt.display.console.overview import Overview
from bci_rt.display.console.plots import LatencyPlot, MovementPlot, SignalsPlot, SpectrumPlot
from bci_rt.display.console.sender import Sender
from bci_rt.display.console.style import STYLE_SHEET, Panel, legend
from bci_rt.messages.events import Event
from bci_rt.messages.monitor import Channels, Health, Signals, Spectrum
from bci_rt.messages.state import State
from bci_rt.wire.client import Client
from bci_rt.wire.frames import Monitored

_LISTEN_S = 0.05
_REDRAW_S = 0.125
_LOG_LINES = 500
_LEVEL_COLOURS = {"info": palette.TEXT, "warning": palette.YELLOW, "alarm": palette.ORANGE}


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
        self.overview, self.controls = Overview(), Controls(self._sender.send)
        self.signals, self.spectrum = SignalsPlot(), SpectrumPlot()
        self.movement, self.latency = MovementPlot(), LatencyPlot()
        self.grid = ChannelGrid(self._sender.send)
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=_LOG_LINES)
        self._grid_panel = Panel("Channels", self.grid)
        self._lay_out()
        self._redraw()
        self._timers = every(_LISTEN_S, self._listen, self), every(_REDRAW_S, self._redraw, self)

    def open(self) -> "Console":
        """Show it at the top right, which leaves the top left to the subject's window."""
        room = QGuiApplication.primaryScreen().availableGeometry()
        self.resize(min(self.width(), room.width() * 5 // 8), min(self.height(), room.height()))
        self.move(room.right() + 1 - self.width(), room.top())
        self.show()
        return self

    def closeEvent(self, event: QCloseEvent) -> None:
        for timer in self._timers:
            timer.stop()
        self._sender.close()
        self._client.close()

    def _lay_out(self) -> None:
        marks = [(f"{mark} {quality}", colour) for quality, (colour, mark) in LOOKS.items() if mark]
        self._grid_panel.annotate(*legend(*marks))
        self.log.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.log.setMinimumHeight(50)
        plots = QGridLayout()
        plots.addWidget(self.signals, 0, 0, 2, 1)
        plots.addWidget(self.movement, 0, 1)
        plots.addWidget(self._grid_panel, 0, 2)
        plots.addWidget(self.latency, 1, 1)
        plots.addWidget(self.spectrum, 1, 2)
        plots.addWidget(Panel("Events", self.log), 2, 0, 1, 3)
        for index, share in enumerate((8, 6, 4)):
            plots.setRowStretch(index, share)
            plots.setColumnStretch(index, 1)
        column = QVBoxLayout(self)
        column.addWidget(self.overview)
        column.addLayout(plots, 1)
        column.addWidget(self.controls)
        self.resize(1180, 800)

    def _listen(self) -> None:
        now_s = time.monotonic()
        if (state := self._client.latest()) is not None:
            self._state, self._heard_s = state, now_s
            self.movement.add(state, now_s)
        for message in self._client.monitor():
            self._take(message, now_s)
        for reply in self._sender.replies():
            self._write(
                reply.message,
                palette.SKY if reply.ok else palette.ORANGE,
                "Reply:" if reply.ok else "Failed:",
            )

    def _take(self, message: Monitored, now_s: float) -> None:
        match message:
            case Health():
                self._health = message
                self.latency.add(message.latency, now_s)
                self.controls.draw(message)
            case Channels():
                self.grid.draw(message)
                self._grid_panel.caption.setText(self.grid.tally())
            case Signals():
                self.signals.draw(message)
            case Spectrum():
                self.spectrum.draw(message)
            # Trials come too often for a log, and would push out what matters.
            case Event() if message.kind not in ("hit", "miss", "cue", "crash"):
                prefix = "" if message.level == "info" else f"{message.level.capitalize()}:"
                self._write(message.text, _LEVEL_COLOURS[message.level], prefix)

    def _redraw(self) -> None:
        now_s = time.monotonic()
        if now_s - self._heard_s > SILENCE_S:
            self._state = self._health = None
        self.controls.setEnabled(self._state is not None)
        # Traces that have stopped must not look alive.
        flowing = self._state is not None and self._state.status != "stale"
        for plot in (self.signals, self.spectrum):
            plot.trace.setOpacity(1.0 if flowing else 0.25)
        if self._state is None:
            self.overview.lose(f"{self._client.host}:{self._client.port}")
            return
        self.overview.draw(self._state, self._health)
        self.movement.redraw(now_s)

    def _write(self, text: str, colour: str, prefix: str) -> None:
        self.log.appendHtml(
            f'<span style="color: {palette.MUTED}">{time.strftime("%H:%M:%S")}</span> '
            f'<span style="color: {colour}">{prefix} {escape(text)}</span>'
        )

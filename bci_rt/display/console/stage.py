"""The middle of the console, arranged for the signal check, for a block, or for the summary."""

from collections.abc import Callable
from typing import Literal

from PySide6.QtWidgets import QGridLayout, QPlainTextEdit, QWidget

from bci_rt.display.console.channels import ChannelPanel
from bci_rt.display.console.plots import LatencyPlot, MovementPlot, SignalsPlot, SpectrumPlot, TracePlot
from bci_rt.display.console.style import Panel
from bci_rt.messages.commands import Command
from bci_rt.messages.monitor import Channels, Trace

View = Literal["check", "block", "summary"]


class Stage(QWidget):
    def __init__(self, send: Callable[[Command], None]) -> None:
        super().__init__()
        self.signals = SignalsPlot()
        self.trace = TracePlot()
        self.spectrum = SpectrumPlot()
        self.movement = MovementPlot()
        self.latency = LatencyPlot()
        self.map = ChannelPanel(send)
        self.summary = QPlainTextEdit(readOnly=True)
        self.summary.setObjectName("summary")
        self._summary_panel = Panel("Summary", self.summary)
        self._places = QGridLayout(self)
        self._places.setContentsMargins(0, 0, 0, 0)
        self.map.grid.chose.connect(self._change_channel)
        self.view: View = "block"
        self.arrange("block")

    def arrange(self, view: View) -> None:
        self.view = view
        while (item := self._places.takeAt(0)) is not None:
            if widget := item.widget():
                widget.hide()
        for panel, place in self._plan(view).items():
            self._places.addWidget(panel, *place)
            panel.show()
        for index in range(3):
            self._places.setColumnStretch(index, 1)
        for row in range(6):
            self._places.setRowStretch(row, 1)
        self.map.enlarge(view == "check")

    def _plan(self, view: View) -> dict[Panel, tuple[int, int, int, int]]:
        """Each panel's row and column, and how many of the six rows and three columns it spans."""
        chosen = self.map.grid.chosen is not None
        if view == "summary":
            return {self._summary_panel: (0, 0, 6, 3)}
        if view == "check":
            traces = self.trace if chosen else self.signals
            return {traces: (0, 0, 3, 1), self.spectrum: (3, 0, 3, 1), self.map: (0, 1, 6, 2)}
        return {
            self.signals: (0, 0, 6, 1),
            self.movement: (0, 1, 3, 1),
            self.trace if chosen else self.latency: (3, 1, 3, 1),
            self.map: (0, 2, 3, 1),
            self.spectrum: (3, 2, 3, 1),
        }

    def draw_channels(self, channels: Channels) -> None:
        self.map.draw(channels)
        self.signals.unit = self.trace.unit = self.spectrum.unit = channels.unit

    def draw_trace(self, trace: Trace) -> None:
        grid = self.map.grid
        if grid.chosen is None:
            return
        name = grid.channels.names[grid.chosen]
        if trace.signals.names == [name]:
            self.trace.draw(trace.signals, grid.describe(grid.chosen))
            self.spectrum.draw_channel(name, trace.spectrum)
        else:  # The node has not heard yet, or another console has chosen since.
            self.trace.clear(f"Waiting for {name}")
            self.spectrum.draw_channel("", None)

    def _change_channel(self) -> None:
        self.trace.clear("")
        self.spectrum.draw_channel("", None)
        self.arrange(self.view)

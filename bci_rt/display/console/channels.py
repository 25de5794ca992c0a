"""The grid of channel quality, laid out as the electrodes are."""

from collections import Counter
from collections.abc import Callable
from html import escape

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QToolTip, QWidget

from bci_rt.display import palette
from bci_rt.messages.commands import Command, Exclude
from bci_rt.messages.monitor import Channels, Quality

LOOKS: dict[Quality, tuple[str, str]] = {
    "good": ("#1d6b5a", ""),
    "flat": (palette.YELLOW, "–"),
    "noisy": (palette.VERMILION, "~"),
    "excluded": (palette.MUTED, "×"),
}
"""A colour and a mark, so that neither need be relied on."""
_MARKED_PIXELS = 9
_NAME_PIXELS = 11


class ChannelGrid(QWidget):
    """A click excludes a channel, or takes it back. It repaints only when a channel's condition changes."""

    def __init__(self, send: Callable[[Command], None]) -> None:
        super().__init__()
        self.setMouseTracking(True)
        self.setMinimumSize(160, 110)
        self._send = send
        self.channels = Channels([], [], [], [])
        self._cells: dict[tuple[int, int], int] = {}
        self._shape = 1, 1

    def draw(self, channels: Channels) -> None:
        before, self.channels = self.channels, channels
        if (channels.grid, channels.quality) != (before.grid, before.quality):
            self._cells = {place: number for number, place in enumerate(channels.grid)}
            rows, columns = zip((0, 0), *channels.grid, strict=True)
            self._shape = max(rows) + 1, max(columns) + 1
            self.update()

    def tally(self) -> str:
        counts = Counter(self.channels.quality)
        return ", ".join(f"{counts[quality]} {quality}" for quality in LOOKS if counts[quality])

    def cell(self, row: int, column: int) -> QRectF:
        rows, columns = self._shape
        width, height = self.width() / columns, self.height() / rows
        width, height = min(width, 2 * height), min(height, 2 * width)
        left, top = (self.width() - columns * width) / 2, (self.height() - rows * height) / 2
        return QRectF(left + column * width, top + row * height, width, height)

    def paintEvent(self, event: QPaintEvent) -> None:
        first = self.cell(0, 0)
        side = min(first.width(), first.height())
        gap = min(2.0, side / 8)
        letters = 2 + max(map(len, self.channels.names), default=0)
        named = side > _NAME_PIXELS and 0.6 * _NAME_PIXELS * letters < first.width()
        with QPainter(self) as painter:
            font = painter.font()
            font.setPixelSize(_NAME_PIXELS if named else max(1, min(20, int(side))))
            painter.setFont(font)
            for number, (row, column) in enumerate(self.channels.grid):
                colour, mark = LOOKS[self.channels.quality[number]]
                cell = self.cell(row, column).adjusted(0, 0, -gap, -gap)
                painter.fillRect(cell, QColor(colour))
                if named or (mark and side >= _MARKED_PIXELS):
                    painter.setPen(QColor("black" if mark else palette.TEXT))
                    text = f"{mark} {self.channels.names[number]}".strip() if named else mark
                    painter.drawText(cell, Qt.AlignmentFlag.AlignCenter, text)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        number = self._channel_at(event.position())
        if number is not None and event.button() == Qt.MouseButton.LeftButton:
            self._send(Exclude(number, excluded=self.channels.quality[number] != "excluded"))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        tip = ""
        if (number := self._channel_at(event.position())) is not None:
            name, quality = escape(self.channels.names[number]), self.channels.quality[number]
            action = "take it back" if quality == "excluded" else "exclude it"
            tip = f"<b>{name}</b>: {quality}, RMS {self.channels.rms[number]:.3g}<br>Click to {action}."
        QToolTip.showText(event.globalPosition().toPoint(), tip, self)

    def _channel_at(self, pixel: QPointF) -> int | None:
        first = self.cell(0, 0)
        offset = pixel - first.topLeft()
        return self._cells.get((int(offset.y() // first.height()), int(offset.x() // first.width())))

"""The map of the channels, laid out as the electrodes are."""

from collections import Counter
from collections.abc import Callable
from itertools import takewhile
from string import digits

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QFrame, QScrollArea, QToolTip, QWidget

from bci_rt.display import palette
from bci_rt.display.console.style import Panel, amount, button, legend, paragraphs
from bci_rt.messages.commands import Command, Exclude, Inspect
from bci_rt.messages.monitor import Channels, Quality

LOOKS: dict[Quality, tuple[str, str]] = {
    "good": ("#1d6b5a", ""),
    "flat": (palette.YELLOW, "–"),
    "noisy": (palette.VERMILION, "~"),
    "excluded": (palette.MUTED, "×"),
}
"""A colour and a mark, so that neither need be relied on."""
_MARKED_PIXELS = 9
"""The smallest cell that has room for a mark."""
_NAME_PIXELS = range(13, 8, -1)
"""The font sizes to try, largest first."""
_MEASURED_NAMES = 32
"""Only the longest names are measured, since there may be a thousand."""
_LEAST_SIZE = 160, 110


class ChannelGrid(QWidget):
    """A click chooses a channel, or lets it go. It repaints only when something has changed."""

    chose = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setMouseTracking(True)
        self.setMinimumSize(*_LEAST_SIZE)
        self.channels = Channels([], [], [], [])
        self.chosen: int | None = None
        self._cells: dict[tuple[int, int], int] = {}
        self._shape = 1, 1
        self._always_named = False

    def draw(self, channels: Channels) -> None:
        before = self.channels
        self.channels = channels
        if channels.names != before.names and self.chosen is not None:
            self.choose(None)
        if (channels.grid, channels.quality, channels.names) != (before.grid, before.quality, before.names):
            self._cells = {place: number for number, place in enumerate(channels.grid)}
            rows, columns = zip((0, 0), *channels.grid, strict=True)
            self._shape = max(rows) + 1, max(columns) + 1
            self.keep_named(self._always_named)
            self.update()

    def choose(self, number: int | None) -> None:
        self.chosen = number
        self.update()
        self.chose.emit()

    def keep_named(self, always: bool) -> None:
        """Whether to stay large enough for every label, even if that takes scrolling."""
        self._always_named = always
        if always:
            rows, columns = self._shape
            width, height = self._room_for(_shortened(self.channels.names), _NAME_PIXELS[-1])
            self.setMinimumSize(columns * (int(width) + 1), rows * (int(height) + 1))
        else:
            self.setMinimumSize(*_LEAST_SIZE)

    def tally(self) -> str:
        counts = Counter(self.channels.quality)
        return ", ".join(f"{counts[quality]} {quality}" for quality in LOOKS if counts[quality])

    def cell(self, row: int, column: int) -> QRectF:
        rows, columns = self._shape
        full_width = self.width() / columns
        full_height = self.height() / rows
        # A cell is at most four times as wide as high, if its label allows, and twice as high as wide.
        width = min(full_width, max(4 * full_height, self.minimumWidth() / columns))
        height = min(full_height, 2 * full_width)
        left = (self.width() - columns * width) / 2
        top = (self.height() - rows * height) / 2
        return QRectF(left + column * width, top + row * height, width, height)

    def labels(self) -> tuple[list[str], int] | None:
        """What each cell is labelled with, and in how many pixels. None where the cells are too small."""
        cell = self.cell(0, 0)
        for names in (self.channels.names, _shortened(self.channels.names)):
            for pixels in _NAME_PIXELS:
                width, height = self._room_for(names, pixels)
                if width <= cell.width() and height <= cell.height():
                    return names, pixels
        return None

    def _room_for(self, names: list[str], pixels: int) -> tuple[float, float]:
        metrics = QFontMetricsF(self._font(pixels))
        longest = sorted(names, key=len)[-_MEASURED_NAMES:]
        return max(map(metrics.horizontalAdvance, longest), default=0) + 3, pixels + 2

    def _font(self, pixels: int) -> QFont:
        font = QFont(self.font())
        font.setPixelSize(pixels)
        return font

    def paintEvent(self, event: QPaintEvent) -> None:
        first = self.cell(0, 0)
        side = min(first.width(), first.height())
        gap = min(2.0, side / 12)
        mark_pixels = max(1, min(20, int(side)))
        names, pixels = self.labels() or ([""] * len(self.channels.names), mark_pixels)
        with QPainter(self) as painter:
            painter.setFont(self._font(pixels))
            for number, (row, column) in enumerate(self.channels.grid):
                colour, mark = LOOKS[self.channels.quality[number]]
                cell = self.cell(row, column).adjusted(0, 0, -gap, -gap)
                painter.fillRect(cell, QColor(colour))
                text = f"{mark}{names[number]}"
                if mark and painter.fontMetrics().horizontalAdvance(text) > cell.width():
                    text = f"{mark}\n{names[number]}" if cell.height() > 2.4 * pixels else names[number]
                if names[number] or (mark and side >= _MARKED_PIXELS):
                    painter.setPen(QColor("black" if mark else palette.TEXT))
                    painter.drawText(cell, Qt.AlignmentFlag.AlignCenter, text)
            if self.chosen is not None:
                painter.setPen(QPen(QColor(palette.ORANGE), 3 if side > 20 else 2))
                painter.drawRect(self.cell(*self.channels.grid[self.chosen]).adjusted(0, 0, -gap, -gap))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        number = self._channel_at(event.position())
        if number is not None and event.button() == Qt.MouseButton.LeftButton:
            self.choose(None if number == self.chosen else number)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        number = self._channel_at(event.position())
        tip = "" if number is None else paragraphs([self.describe(number)])
        QToolTip.showText(event.globalPosition().toPoint(), tip, self)

    def describe(self, number: int) -> str:
        channels = self.channels
        rms = amount(channels.rms[number], channels.unit)
        return f"{channels.names[number]}: {channels.quality[number]}, RMS {rms}"

    def _channel_at(self, pixel: QPointF) -> int | None:
        first = self.cell(0, 0)
        offset = pixel - first.topLeft()
        row = int(offset.y() // first.height())
        column = int(offset.x() // first.width())
        return self._cells.get((row, column))


def _shortened(names: list[str]) -> list[str]:
    """Without the letters that all begin with."""
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    shared = "".join(letters[0] for letters in alike).rstrip(digits)
    return [name[len(shared) :] or name for name in names]


class ChannelPanel(Panel):
    """The map. Looking at a channel is one click, and leaving it out is another."""

    def __init__(self, send: Callable[[Command], None]) -> None:
        self.grid = ChannelGrid()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(self.grid)
        scroll.setMinimumSize(*_LEAST_SIZE)
        scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        super().__init__("Channels", scroll)
        self._send = send
        self.exclude = button("Exclude", None, self._toggle, self)
        self.exclude.setObjectName("small")
        self.legend = legend(
            *((f"{mark} {quality}", colour) for quality, (colour, mark) in LOOKS.items() if mark)
        )
        self.annotate(*self.legend, self.exclude)
        self.grid.chose.connect(self._inspect)
        self._label_button()

    def draw(self, channels: Channels) -> None:
        self.grid.draw(channels)
        self.caption.setText(f"Channels: {self.grid.tally()}")
        self._label_button()

    def enlarge(self, large: bool) -> None:
        self.grid.keep_named(large)
        for entry in self.legend:
            entry.setVisible(large)

    def _position(self, number: int) -> int:
        positions = self.grid.channels.positions
        return positions[number] if positions else number

    def _inspect(self) -> None:
        self._label_button()
        if self.grid.chosen is not None:
            self._send(Inspect(self._position(self.grid.chosen)))

    def _toggle(self) -> None:
        if (number := self.grid.chosen) is not None:
            self._send(Exclude(self._position(number), self.grid.channels.quality[number] != "excluded"))

    def _label_button(self) -> None:
        channels = self.grid.channels
        number = self.grid.chosen
        self.exclude.setEnabled(number is not None)
        if number is None:
            self.exclude.setText("Exclude")
        else:
            verb = "Include" if channels.quality[number] == "excluded" else "Exclude"
            self.exclude.setText(f"{verb} {channels.names[number][:16]}".replace("&", "&&"))

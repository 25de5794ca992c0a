"""The console's look, and the small widgets that its parts share."""

from collections.abc import Callable, Iterable, Sequence
from html import escape

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut
from PySide6.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from bci_rt.display import palette

ARBITRARY_UNITS = "a.u."
_LONGEST_LANE_NAME = 12

STYLE_SHEET = f"""
* {{ color: {palette.TEXT}; font-size: 13px; }}
#console, QDialog {{ background: {palette.BACKGROUND}; }}
QDialog {{ border: 2px solid {palette.SKY}; }}
#panel, #banner {{ background: {palette.PANEL}; border-radius: 6px; }}
#caption {{ color: {palette.MUTED}; font-size: 12px; }}
#headline {{ font-size: 17px; font-weight: bold; }}
#summary {{ font-size: 15px; }}
#seen {{ color: {palette.ORANGE}; padding: 2px 8px; }}
#big {{ font-size: 22px; font-weight: bold; }}
#alarms {{ background: {palette.VERMILION}; color: black; font-size: 15px; font-weight: bold;
           border-radius: 6px; padding: 8px; }}
QPushButton {{ background: {palette.LINE}; border: none; border-radius: 5px; padding: 6px 10px; }}
QPushButton#go:enabled {{ background: {palette.BLUE}; font-weight: bold; }}
QPushButton#small {{ padding: 2px 8px; font-size: 12px; }}
QScrollArea, QScrollArea > QWidget, QScrollArea > QWidget > QWidget {{ background: {palette.PANEL}; }}
QAbstractItemView::item:selected {{ background: {palette.BLUE}; }}
QPushButton:hover {{ background: #44516a; }}
QPushButton:pressed, QPushButton:checked {{ background: {palette.BLUE}; }}
QLineEdit, QAbstractSpinBox, QAbstractItemView, QComboBox, QHeaderView::section, QMenu, QToolTip {{
    background: {palette.PANEL}; border: 1px solid {palette.LINE}; padding: 3px; }}
QLineEdit:focus, QAbstractSpinBox:focus {{ border-color: {palette.SKY}; }}
QPushButton:disabled, QLineEdit:disabled, QAbstractSpinBox:disabled {{
    background: {palette.PANEL}; color: #5c6878; }}
QPlainTextEdit {{ background: transparent; border: none; font-size: 12px; }}
QProgressBar {{ background: {palette.LINE}; border: none; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {palette.SKY}; border-radius: 3px; }}
QScrollBar {{ background: transparent; width: 8px; height: 8px; }}
QScrollBar::handle {{ background: {palette.LINE}; border-radius: 4px; min-height: 16px; }}
QScrollBar::add-line, QScrollBar::sub-line, QScrollBar::add-page, QScrollBar::sub-page {{
    background: none; height: 0; }}
"""


def label(text: str = "", role: str = "") -> QLabel:
    """Text that is never taken for markup, since streams and notes are named by others."""
    widget = QLabel(text, textFormat=Qt.TextFormat.PlainText)
    widget.setObjectName(role)
    return widget


def button(
    name: str, key: str | None, action: Callable[[], object], owner: QWidget, tip: str = ""
) -> QPushButton:
    """A button that never takes the keyboard's focus, and shows its key if it has one."""
    widget = QPushButton(f"{name}\n{key.replace('Return', 'Enter')}" if key else name, autoDefault=False)
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setToolTip(tip)
    widget.clicked.connect(lambda: action())
    if key:
        # A key that is held down must not skip through every block.
        QShortcut(QKeySequence(key), owner, widget.click).setAutoRepeat(False)
    return widget


def ask(parent: QWidget, question: str, answers: dict[str, Callable[[], None]]) -> None:
    """Put a question that blocks nothing, in place of any earlier one. Enter and Esc cancel it."""
    for earlier in parent.findChildren(QMessageBox):
        earlier.close()
    box = QMessageBox(parent, text=question, textFormat=Qt.TextFormat.PlainText)
    box.setWindowTitle("bci-rt")
    for name, action in answers.items():
        box.addButton(name, QMessageBox.ButtonRole.YesRole).clicked.connect(lambda _, action=action: action())
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setModal(False)
    box.show()


def clock(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"


def amount(value: float, unit: str) -> str:
    """To three significant digits. A stream that states no unit has arbitrary ones."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:g} {unit or ARBITRARY_UNITS}"


def paragraphs(texts: Iterable[str]) -> str:
    """A tooltip that wraps, and takes none of its text for markup."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def squeezable(widget: QLabel) -> QLabel:
    """The same label, which no longer widens the window to fit its text."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def legend(*entries: tuple[str, str]) -> list[QLabel]:
    """A label for each (text, colour)."""
    labels: list[QLabel] = []
    for text, colour in entries:
        entry = label(text, "caption")
        entry.setStyleSheet(f"color: {colour}")
        labels.append(entry)
    return labels


class Panel(QFrame):
    """A rounded box with a caption, what stands beside the caption, and a body."""

    def __init__(self, caption: str, *body: QWidget) -> None:
        super().__init__()
        self.setObjectName("panel")
        self.caption = squeezable(label(caption, "caption"))
        self._head = QHBoxLayout()
        self._head.addWidget(self.caption, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(10, 6, 10, 6)
        column.setSpacing(3)
        column.addLayout(self._head)
        for widget in body:
            column.addWidget(widget, 1)

    def annotate(self, *widgets: QWidget) -> None:
        for widget in widgets:
            self._head.addWidget(widget)


class Plot(Panel):
    """A panel that holds a plot. Its range is set by hand and seldom, because axes are slow to redraw."""

    def __init__(self, caption: str) -> None:
        view = pg.PlotWidget(background=palette.PANEL, enableMenu=False)
        view.setMinimumSize(160, 70)
        view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        super().__init__(caption, view)
        self.plot = view.getPlotItem()
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.disableAutoRange()
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.setPen(palette.LINE)
            axis.setTextPen(palette.MUTED)
            axis.setStyle(maxTickLevel=0, tickLength=3)
            axis.setCacheMode(axis.CacheMode.DeviceCoordinateCache)

    def curve(self, colour: str, smooth: bool = True) -> pg.PlotCurveItem:
        """A new line, which breaks wherever it is given NaN."""
        curve = pg.PlotCurveItem(pen=pg.mkPen(colour), connect="finite", antialias=smooth)
        self.plot.addItem(curve)
        return curve

    def name_lanes(self, names: Sequence[str]) -> None:
        """Label the lines at y = 0, −1 and so on."""
        self.name_levels({-row: _abridged(name) for row, name in enumerate(names)})

    def name_levels(self, names: dict[float, str]) -> None:
        axis = self.plot.getAxis("left")
        axis.setTicks([list(names.items())])
        # Left alone, the axis drops a name that is too wide for it.
        axis.setWidth(max([20, *map(self.fontMetrics().horizontalAdvance, names.values())]) + 12)

    def span_seconds(self, seconds: int) -> None:
        """Let x be the time until now."""
        self.plot.setXRange(-seconds, 0, padding=0.05)
        ticks = [(-seconds * third / 3, f"−{seconds * third / 3:.2g} s") for third in (1, 2)]
        self.plot.getAxis("bottom").setTicks([[*ticks, (0, "now")]])


def _abridged(name: str) -> str:
    """A long name keeps its end, where its number is."""
    return name if len(name) <= _LONGEST_LANE_NAME else f"…{name[1 - _LONGEST_LANE_NAME :]}"

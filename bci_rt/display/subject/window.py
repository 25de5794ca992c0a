"""The subject's window: the newest state, sixty times a second."""

import time

import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QColor, QGuiApplication, QKeySequence, QShortcut
from PySide6.QtWidgets import QGraphicsView, QWidget

from bci_rt.display import palette
from bci_rt.display.app import FRAME_S, SILENCE_S, every
from bci_rt.display.subject.mouse import Mouse
from bci_rt.display.subject.scene import BOUNDS, Scene
from bci_rt.errors import InputError
from bci_rt.messages.state import State
from bci_rt.wire.client import Client

_PATCH_PIXELS = 80


class SubjectWindow(pg.GraphicsView):  # type: ignore[misc]
    """The workspace stays square and whole, whatever the window's shape. F11 toggles full screen."""

    def __init__(self, client: Client, photodiode: bool = False, mouse_stream: str | None = None) -> None:
        # Subscribing now brings out a bad address or bad keys before the window opens.
        client.latest_frame()
        super().__init__(background=palette.BACKGROUND)
        self.setWindowTitle("bci-rt display")
        self.setAntialiasing(True)
        self.setAspectLocked(True)
        self.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.SmartViewportUpdate)
        self.scene().setItemIndexMethod(self.scene().ItemIndexMethod.NoIndex)
        self.picture = Scene()
        self.addItem(self.picture)
        self.setRange(BOUNDS, padding=0)
        self.resize(720, 800)
        self._client = client
        self._heard_s = 0.0
        self._patch = _Patch(self) if photodiode else None
        self._mouse = None if mouse_stream is None else Mouse(self, self.picture, mouse_stream)
        QShortcut(QKeySequence("F11"), self, lambda: self._fill_screen(not self.isFullScreen()))
        QShortcut(QKeySequence("Esc"), self, lambda: self._fill_screen(False))
        self._timer = every(FRAME_S, self.refresh, self)

    def open(self, screen: int | None = None) -> "SubjectWindow":
        """Show it as a window that leaves room for the console, or filling the monitor with this number."""
        screens = QGuiApplication.screens()
        if screen is None:
            room = QGuiApplication.primaryScreen().availableGeometry()
            self.resize(self.size().boundedTo(QSize(room.width() * 3 // 8, room.height())))
            self.move(room.topLeft())
            self.show()
        elif 0 <= screen < len(screens):
            self.setScreen(screens[screen])
            self.setGeometry(screens[screen].geometry())
            self._fill_screen(True)
        else:
            listing = ", ".join(f"{number} ({each.name()})" for number, each in enumerate(screens))
            raise InputError(f"There is no screen {screen}. Give --screen one of: {listing}.")
        return self

    def refresh(self) -> None:
        now_s = time.perf_counter()
        if (state := self._client.latest()) is not None:
            self._heard_s = now_s
            self.picture.draw(state, now_s)
            self.setProperty("connected", True)
            if self._patch:
                self._patch.draw(state)
        elif now_s - self._heard_s > SILENCE_S:
            self.picture.lose()
        self.picture.animate(now_s)
        if self._mouse:
            self._mouse.poll()

    def close(self) -> bool:
        self._timer.stop()
        if self._mouse:
            self._mouse.close()
        # pyqtgraph's own `close` takes the scene apart, and fails when it is called twice.
        return QGraphicsView.close(self)

    def _fill_screen(self, fill: bool) -> None:
        self.setCursor(Qt.CursorShape.BlankCursor if fill else Qt.CursorShape.ArrowCursor)
        self.setWindowState(Qt.WindowState.WindowFullScreen if fill else Qt.WindowState.WindowNoState)
        self.show()


class _Patch(QWidget):
    """A square for a photodiode: white while the drawn state was sent in the later half of a second.

    That ties each edge to one recorded state. It also keeps the flashing to 1 Hz whatever the step, which
    matters because many subjects have epilepsy.
    """

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setGeometry(0, 0, _PATCH_PIXELS, _PATCH_PIXELS)
        self.setAutoFillBackground(True)
        self.setPalette(QColor("black"))

    def draw(self, state: State) -> None:
        self.setPalette(QColor("white" if state.t_sent % 1 >= 0.5 else "black"))

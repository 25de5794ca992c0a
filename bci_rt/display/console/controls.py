"""A button or a field, and a key, for each command that an operator may give."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence, QShortcut, QWheelEvent
from PySide6.QtWidgets import (
    QDoubleSpinBox,
    QFileDialog,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from bci_rt.display.console.blocks import BlocksDialog
from bci_rt.display.console.style import ask, button, label
from bci_rt.messages import commands
from bci_rt.messages.commands import Command
from bci_rt.messages.monitor import Health

_UNITS = {"Smoothing": " (s)"}
_TIPS = {
    "Pause": "Hold the cursor, the task and the block's clock. Recording continues.",
    "Resume": "Continue after a pause.",
    "Next block": "End this block and start the next.",
    "Redo…": "Discard, repeat, extend or add a block.",
    "Calibrate…": "Run a calibration block now, and fit a decoder.",
    "Recentre": "Put the cursor in the middle of the workspace.",
    "Train": "Fit a decoder to the calibration data so far.",
    "Load…": "Use a model from a file.",
    "Revert": "Go back to the previous model.",
    "Adapt": "Turn the decoder's online adaptation on or off.",
    "Signal check": "Show the large channel map, with traces and spectra.",
    "Status": "Write the session's status under Events.",
    "Stop…": "End the session and close the recording.",
    "Gain": "Multiplies the decoded velocity.",
    "Smoothing": "The time constant with which the cursor follows the decoder, in seconds.",
    "Assist": "The computer's share of the cursor's movement, from 0 to 1, for the rest of this block.",
    "Speed gate": "The cursor stops while the decoded speed is below this share of typical speed. 0 is off.",
    "Exclude": "Type a channel's name and press Enter, to leave it out of the reference and the decoder.",
    "Note": "Type a note and press Enter, to save it in the recording with its time.",
}


class Controls(QWidget):
    """They show what the node reports, not what was last pressed. No dialog is modal, so Pause is at hand."""

    def __init__(self, send: Callable[[Command], None], check_signal: Callable[[], None]) -> None:
        super().__init__()
        self._send = send
        self._health: Health | None = None
        self.blocks = BlocksDialog(self, send)
        self.buttons: dict[str, QPushButton] = {}
        self.fields: dict[str, _Number | QLineEdit] = {}
        self._top = QHBoxLayout()
        self._top.setSpacing(4)
        self._bottom = QHBoxLayout()
        self._bottom.setSpacing(2)
        self.setStyleSheet("Controls > QPushButton { padding: 6px 4px; }")
        rows = QVBoxLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        rows.addLayout(self._top)
        rows.addLayout(self._bottom)

        self._button("Pause", "F1", lambda: send(commands.Pause()))
        self._button("Resume", "F2", lambda: send(commands.Resume()))
        self._button("Next block", "F3", lambda: send(commands.NextBlock(may_end=False)))
        self._button("Redo…", "F11", self.blocks.present)
        self._button("Calibrate…", "Ctrl+K", self._confirm_calibration)
        self._button("Recentre", "F4", lambda: send(commands.Recentre()))
        self._button("Train", "F5", lambda: send(commands.Train()))
        self._button("Load…", "F6", self._choose_model)
        self._button("Revert", "F7", lambda: send(commands.Revert()))
        self._button("Adapt", "F8", self._toggle_adaptation).setCheckable(True)
        self._button("Signal check", "F12", check_signal).setCheckable(True)
        self._button("Status", "F9", lambda: send(commands.GetStatus()))
        self._button("Stop…", "F10", self.confirm_end)
        self._numbers = [
            self._number("Gain", "Ctrl+G", 100, commands.SetGain),
            self._number("Smoothing", "Ctrl+M", 10, commands.SetSmoothing),
            self._number("Assist", "Ctrl+H", 1, commands.SetAssist),
            self._number("Speed gate", "Ctrl+T", 10, commands.SetGate),
        ]
        self._text("Exclude", "Ctrl+L", "channel", commands.Exclude).setFixedWidth(70)
        self._text("Note", "Ctrl+N", "saved in the recording", commands.Note)

    def draw(self, health: Health) -> None:
        self._health = health
        self.blocks.draw(health.blocks)
        self.buttons["Adapt"].setChecked(health.adapting)
        values = health.gain, health.smoothing_s, health.assist, health.gate
        for number, value in zip(self._numbers, values, strict=True):
            number.report(value)

    def _toggle_adaptation(self) -> None:
        self._send(commands.Adapt(self.buttons["Adapt"].isChecked()))

    def _button(self, name: str, key: str, action: Callable[[], None]) -> QPushButton:
        self.buttons[name] = button(name, key, action, self, _TIPS[name])
        self._top.addWidget(self.buttons[name])
        return self.buttons[name]

    def _number(self, name: str, key: str, most: float, command: Callable[[float], Command]) -> "_Number":
        number = _Number(maximum=most, singleStep=0.1)
        number.setKeyboardTracking(False)
        number.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        number.setFixedWidth(50)
        number.valueChanged.connect(lambda value: self._send(command(value)))
        number.editingFinished.connect(number.clearFocus)
        self._field(name, key, number)
        for sign, steps in (("−", -1), ("+", 1)):
            stepper = button(sign, None, partial(number.nudge, steps), self)
            self.buttons[name + sign] = stepper
            stepper.setFixedWidth(22)
            self._bottom.addWidget(stepper)
        return number

    def _text(self, name: str, key: str, hint: str, command: Callable[[str], Command]) -> QLineEdit:
        def enter() -> None:
            if text := line.text().strip():
                self._send(command(text))
            line.clear()
            line.clearFocus()

        line = QLineEdit(placeholderText=hint, maxLength=4096)
        line.returnPressed.connect(enter)
        self._field(name, key, line)
        return line

    def _field(self, name: str, key: str, field: "_Number | QLineEdit") -> None:
        self.fields[name] = field
        field.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        QShortcut(QKeySequence(key), self, lambda: field.setFocus(Qt.FocusReason.TabFocusReason))
        self._bottom.addSpacing(8)
        for widget in (label(f"{name}{_UNITS.get(name, '')}\n{key}", "caption"), field):
            widget.setToolTip(_TIPS[name])
            self._bottom.addWidget(widget)

    def _choose_model(self) -> None:
        title = "Load a model (the session's computer must have it at the same path)"
        dialog = QFileDialog(self, title, filter="Models (*.npz)")
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda path: self._send(commands.LoadModel(path)))
        dialog.show()

    def confirm_end(self, reason: str = "") -> None:
        """Ask whether to end the session, and say what would be cut short."""
        health = self._health
        losses = []
        if health and health.training:
            losses.append("The decoder fit in progress will be lost.")
        if health and health.offer:
            losses.append(f"{health.offer} has not been accepted.")
        question = "\n".join([f"{reason}End the session and close the recording?", *losses])
        ask(self, question, {"End the session": lambda: self._send(commands.Stop())})

    def _confirm_calibration(self) -> None:
        question = (
            "Run a calibration block now, and then fit a decoder?\n"
            "A block that is running ends, and starts again afterwards."
        )
        answers: dict[str, Callable[[], None]] = {
            "Add to earlier calibration": lambda: self._send(commands.Calibrate()),
            "Replace earlier calibration": lambda: self._send(commands.Calibrate(afresh=True)),
        }
        ask(self, question, answers)


class _Number(QDoubleSpinBox):
    def nudge(self, steps: int) -> None:
        self.setValue(self.value() + steps * self.singleStep())

    def report(self, value: float) -> None:
        """Show the node's value, unless the operator is typing another."""
        if not self.hasFocus() and round(value, self.decimals()) != self.value():
            self.blockSignals(True)
            self.setValue(value)
            self.blockSignals(False)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling past must not change what the subject feels."""
        event.ignore()

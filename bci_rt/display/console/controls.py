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


class Controls(QWidget):
    """They show what the node reports, not what was last pressed. No dialog is modal, so Pause is at hand."""

    def __init__(self, send: Callable[[Command], None], check_signal: Callable[[], None]) -> None:
        super().__init__()
        self._send = send
        self._health: Health | None = None
        self.blocks = BlocksDialog(self, send)
        self.buttons: dict[str, QPushButton] = {}
        self.fields: dict[str, _Number | QLineEdit] = {}
        self._top, self._bottom = QHBoxLayout(), QHBoxLayout()
        self._top.setSpacing(4)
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
        self._button(
            "Adapt", "F8", lambda: send(commands.Adapt(self.buttons["Adapt"].isChecked()))
        ).setCheckable(True)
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
        self._text("Note", "Ctrl+N", "goes into the recording", commands.Note)

    def draw(self, health: Health) -> None:
        self._health = health
        self.blocks.draw(health.blocks)
        self.buttons["Adapt"].setChecked(health.adapting)
        values = health.gain, health.smoothing_s, health.assist, health.gate
        for number, value in zip(self._numbers, values, strict=True):
            number.report(value)

    def _button(self, name: str, key: str, action: Callable[[], None]) -> QPushButton:
        self.buttons[name] = button(name, key, action, self)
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
            self.buttons[name + sign] = stepper = button(sign, None, partial(number.nudge, steps), self)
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
        self._bottom.addWidget(label(f"{name}\n{key}", "caption"))
        self._bottom.addWidget(field)

    def _choose_model(self) -> None:
        dialog = QFileDialog(self, "Load a model (the node must see the same path)", filter="Models (*.npz)")
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda path: self._send(commands.LoadModel(path)))
        dialog.show()

    def confirm_end(self, reason: str = "") -> None:
        """Ask whether to end the session, and say what would be cut short."""
        health, losses = self._health, []
        if health and health.training:
            losses.append("The fit that is running will give no model.")
        if health and health.offer:
            losses.append(f"{health.offer} has not been accepted.")
        question = "\n".join([f"{reason}End the session and close the recording?", *losses])
        ask(self, question, {"End the session": lambda: self._send(commands.Stop())})

    def _confirm_calibration(self) -> None:
        question = "Calibrate now, and then fit? A block that is running ends, and follows anew."
        answers: dict[str, Callable[[], None]] = {
            "Add to what is known": lambda: self._send(commands.Calibrate()),
            "Discard it and start afresh": lambda: self._send(commands.Calibrate(afresh=True)),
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

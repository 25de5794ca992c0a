"""The protocol as it stands, with what changes it: discard, repeat, extend and add."""

from collections.abc import Callable
from typing import cast, get_args

from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QHBoxLayout,
    QHeaderView,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from bci_rt.display.console.style import ask, button, clock, label
from bci_rt.messages import commands
from bci_rt.messages.commands import Command
from bci_rt.messages.monitor import BlockStatus
from bci_rt.messages.state import Mode

_LENGTHS_S = (10, 15, 30, 60, 90, 120, 180, 300)
_BEGUN = ("running", "done", "discarded")


def _is_scored(block: BlockStatus) -> bool:
    return block.progress in _BEGUN and block.mode != "rest"


class BlocksDialog(QDialog):
    """It opens with the latest block selected that was not a rest, and the selection stays put."""

    def __init__(self, parent: QWidget, send: Callable[[Command], None]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Blocks")
        self._send = send
        self._blocks: list[BlockStatus] = []
        self.table = QTreeWidget()
        self.table.setRootIsDecorated(False)
        self.table.setHeaderLabels(["Block", "Mode", "Length", "Hits", "Progress"])
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.itemSelectionChanged.connect(self._enable)
        self.mode = QComboBox()
        self.mode.addItems(get_args(Mode))
        self.mode.setCurrentText("brain")
        self.length = QComboBox()
        for seconds in _LENGTHS_S:
            self.length.addItem(f"{seconds} s", seconds)
        self.length.setCurrentText("30 s")
        self.buttons: dict[str, QPushButton] = {}
        self._lay_out()
        self.resize(600, 380)

    def _lay_out(self) -> None:
        chosen = QHBoxLayout()
        more = QHBoxLayout()
        chosen.addWidget(label("Selected block:", "caption"), 1)
        self._button(
            chosen, "Discard and repeat", lambda: self._discard(commands.Redo, " It then runs again.")
        )
        self._button(chosen, "Discard", lambda: self._discard(commands.Discard, ""))
        self._button(chosen, "Repeat", lambda: self._finish(commands.Repeat(self._number())))
        more.addWidget(self.length)
        self._button(more, "Extend the running block", self._extend)
        more.addSpacing(12)
        more.addWidget(self.mode)
        self._button(more, "Add a block", self._add)
        more.addStretch(1)
        self._button(more, "Close", self.hide)
        column = QVBoxLayout(self)
        column.addWidget(self.table, 1)
        column.addLayout(chosen)
        column.addLayout(more)

    def present(self) -> None:
        begun = [index for index, block in enumerate(self._blocks) if _is_scored(block)]
        if begun and (row := self.table.topLevelItem(begun[-1])):
            self.table.setCurrentItem(row)
        if not self.isVisible() and (console := self.parentWidget()):
            self.move(console.window().geometry().center() - self.rect().center())
        self.show()
        self.raise_()

    def draw(self, blocks: list[BlockStatus]) -> None:
        if blocks == self._blocks:
            return
        self._blocks = blocks
        while self.table.topLevelItemCount() > len(blocks):
            self.table.takeTopLevelItem(len(blocks))
        for index, block in enumerate(blocks):
            row = self.table.topLevelItem(index) or QTreeWidgetItem(self.table)
            length = "open-ended" if block.seconds is None else clock(block.seconds)
            hits = str(block.hits) if _is_scored(block) else ""
            cells = [f"{index + 1}. {block.name}", block.mode, length, hits, block.progress]
            for column, text in enumerate(cells):
                row.setText(column, text)
        self._enable()

    def _button(self, row: QHBoxLayout, name: str, action: Callable[[], None]) -> None:
        self.buttons[name] = button(name, None, action, self)
        row.addWidget(self.buttons[name])

    def _number(self) -> int:
        """The selected block's number, from 1; 0 if none is selected."""
        return self.table.currentIndex().row() + 1

    def _enable(self) -> None:
        progress = self._blocks[self._number() - 1].progress if self._number() else None
        self.buttons["Repeat"].setEnabled(progress in _BEGUN)
        for name in ("Discard", "Discard and repeat"):
            self.buttons[name].setEnabled(progress in ("running", "done"))
        timed = any(block.progress == "running" and block.seconds for block in self._blocks)
        self.buttons["Extend the running block"].setEnabled(timed)

    def _discard(self, kind: Callable[[int], Command], then: str) -> None:
        number = self._number()
        question = f"Discard block {number} ({self._blocks[number - 1].name})?{then}"
        note = "It stays in the recording, but is left out of training and scores. This cannot be undone."
        ask(self, f"{question}\n{note}", {"Discard": lambda: self._finish(kind(number))})

    def _extend(self) -> None:
        self._send(commands.Extend(self.length.currentData()))

    def _add(self) -> None:
        self._send(commands.AddBlock(cast(Mode, self.mode.currentText()), self.length.currentData()))

    def _finish(self, command: Command) -> None:
        self._send(command)
        self.hide()

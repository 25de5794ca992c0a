"""What the session waits for, how a fit is going and what came of it, with the buttons that answer."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QHBoxLayout, QProgressBar, QVBoxLayout

from bci_rt.display import palette
from bci_rt.display.console.style import button, label, squeezable
from bci_rt.messages import commands
from bci_rt.messages.commands import Command
from bci_rt.messages.monitor import Health
from bci_rt.messages.state import State
from bci_rt.messages.verdict import Verdict

_HEIGHT = 76


def colour_of(verdict: Verdict) -> str:
    if verdict.sound:
        return palette.GREEN
    return palette.YELLOW if verdict.grade in ("good", "fair") else palette.VERMILION


class Banner(QFrame):
    """Its buttons keep their places, so that a late click cannot land on another."""

    def __init__(self, send: Callable[[Command], None]) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.setMinimumHeight(_HEIGHT)
        self.headline = squeezable(label(role="headline"))
        self.text = squeezable(label())
        self.text.setWordWrap(True)
        self.bar = QProgressBar(textVisible=False, maximum=100)
        self.bar.hide()
        self.buttons = {
            "Start": button("Start", "Ctrl+Return", lambda: send(commands.Start()), self),
            "Accept": button("Accept", "Ctrl+Y", lambda: send(commands.Accept()), self),
            "Reject": button("Reject", "Ctrl+R", lambda: send(commands.Reject()), self),
        }
        self.colour = ""
        words = QVBoxLayout()
        words.setSpacing(2)
        for widget in (self.headline, self.text, self.bar):
            words.addWidget(widget)
        row = QHBoxLayout(self)
        row.setContentsMargins(16, 6, 10, 6)
        row.addLayout(words, 1)
        for name, each in self.buttons.items():
            each.setObjectName("" if name == "Reject" else "go")
            each.setMinimumWidth(96)
            row.addWidget(each)
        self.draw(None, None)

    def draw(self, state: State | None, health: Health | None) -> None:
        if state is None:
            health = None
        awaits = state.awaits if state else None
        offer = health.offer if health else None
        fit = health.fit if health else None
        may_go_on = awaits == "fit" and health is not None and health.model is not None
        self.buttons["Start"].setEnabled(awaits == "start" or may_go_on)
        self.buttons["Accept"].setEnabled(offer is not None)
        self.buttons["Reject"].setEnabled(offer is not None)
        self.bar.setVisible(fit is not None)
        if fit:
            self.bar.setValue(round(100 * fit.done))
        if state and health:
            self._say(*_message(state, health))
        else:
            self._say("", "", palette.LINE)

    def _say(self, headline: str, text: str, colour: str) -> None:
        self.headline.setText(headline)
        self.text.setText(text)
        if colour != self.colour:
            self.colour = colour
            self.setStyleSheet(f"#banner {{ border-left: 8px solid {colour}; }}")


def _message(state: State, health: Health) -> tuple[str, str, str]:
    """A headline, a text and a colour."""
    verdict = health.verdict
    if fit := health.fit:
        stage = f"{fit.stage}…"
        if state.awaits == "fit" and health.model:
            stage += " Press Start to continue now with the current model."
        return f"Fitting a decoder: {fit.elapsed_s:.0f} s so far", stage, palette.SKY
    if health.offer:
        question = f"Use the new model, {health.offer}?"
        return (question, verdict.text, colour_of(verdict)) if verdict else (question, "", palette.SKY)
    if state.awaits == "start" and at_signal_check(state, health):
        hint = "Click a channel on the map for its trace and spectrum."
        return "Signal check", f"{state.detail or ''} {hint}", palette.SKY
    if state.awaits:
        hint = " To run a block again, press Redo." if state.awaits == "start" else ""
        return "Session on hold", f"{state.detail or ''}{hint}", palette.YELLOW
    due = [block.name for block in health.blocks if block.progress == "due"]
    headline = f"Next block: {due[0]}" if due else "This is the last block"
    if verdict:
        return headline, f"Latest fit – {verdict.text}", colour_of(verdict)
    return headline, "", palette.LINE


def at_signal_check(state: State, health: Health) -> bool:
    """Whether the session is held before its first block."""
    return state.awaits == "start" and all(block.progress == "due" for block in health.blocks)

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
        self.headline, self.text = squeezable(label(role="headline")), squeezable(label())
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
        awaits = state and state.awaits
        offer, fit = (health.offer, health.fit) if state and health else (None, None)
        may_go_on = awaits == "fit" and health is not None and health.model is not None
        self.buttons["Start"].setEnabled(awaits == "start" or may_go_on)
        self.buttons["Accept"].setEnabled(offer is not None)
        self.buttons["Reject"].setEnabled(offer is not None)
        self.bar.setVisible(fit is not None)
        if fit:
            self.bar.setValue(round(100 * fit.done))
        self._say(*(_news(state, health) if state and health else ("", "", palette.LINE)))

    def _say(self, headline: str, text: str, colour: str) -> None:
        self.headline.setText(headline)
        self.text.setText(text)
        if colour != self.colour:
            self.colour = colour
            self.setStyleSheet(f"#banner {{ border-left: 8px solid {colour}; }}")


def _news(state: State, health: Health) -> tuple[str, str, str]:
    """A headline, a text and a colour."""
    verdict, fit = health.verdict, health.fit
    if fit:
        stage = f"{fit.stage}…"
        if state.awaits == "fit" and health.model:
            stage += " Start goes on with the model in use, without waiting."
        return f"Fitting a decoder: {fit.elapsed_s:.0f} s so far", stage, palette.SKY
    if health.offer:
        text, colour = (verdict.text, colour_of(verdict)) if verdict else ("", palette.SKY)
        return f"Use the new model, {health.offer}?", text, colour
    if state.awaits == "start" and at_signal_check(state, health):
        hint = "Click a channel on the map for its trace and spectrum."
        return "Signal check", f"{state.detail or ''} {hint}", palette.SKY
    if state.awaits:
        hint = " Redo… runs a block again." * (state.awaits == "start")
        return "Holding", f"{state.detail or ''}{hint}", palette.YELLOW
    due = [block.name for block in health.blocks if block.progress == "due"]
    headline = f"Next: {due[0]}" if due else "This is the last block"
    if verdict:
        return headline, f"The last fit's verdict. {verdict.text}", colour_of(verdict)
    return headline, "", palette.LINE


def at_signal_check(state: State, health: Health) -> bool:
    """Whether the session is held before its first block."""
    return state.awaits == "start" and all(block.progress == "due" for block in health.blocks)

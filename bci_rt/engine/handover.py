"""When a fitted model takes over: never unasked in a scored block, and with `--wait` only once accepted."""

from msgspec import to_builtins

from bci_rt.engine.decoding import ActiveModel, Decoding
from bci_rt.engine.event_log import EventLog
from bci_rt.engine.schedule import Schedule
from bci_rt.errors import InputError
from bci_rt.messages.events import Level
from bci_rt.messages.verdict import Verdict


class Handover:
    """Keeps a fit's model waiting until it may be used."""

    def __init__(self, schedule: Schedule, decoding: Decoding, log: EventLog, asks: bool) -> None:
        """With `asks`, the operator decides after each fit."""
        self._schedule = schedule
        self._decoding = decoding
        self._log = log
        self.asks = asks
        self.offer: ActiveModel | None = None
        self.verdict: Verdict | None = None
        """On the newest fit, while it has not been put aside."""

    def take(self, fitted: ActiveModel, verdict: Verdict | None) -> None:
        """A fit has given a model."""
        schedule = self._schedule
        fitted.learnt_until = self._log.sample
        self._tell(verdict, fitted.name)
        self._set_offer(fitted)
        if not self.asks and (schedule.fit_asked_in_this_block or not schedule.scored):
            self.accept()
        else:
            when = "once it is accepted" if self.asks else "when this block ends, or on `accept`"
            self._log.add("offer", f"{fitted.name} will be used {when}.", {"name": fitted.name})
        schedule.fit_answered()

    def fail(self, reason: str, verdict: Verdict | None) -> None:
        """A fit has given none."""
        schedule = self._schedule
        kept = " The model in use stays." if schedule.has_model else ""
        self.verdict = verdict
        self._log.add("training_failed", f"The fit gave no usable model. {reason}{kept}", level="alarm")
        if self.asks and not (schedule.scored or schedule.calibrating or self.offer):
            schedule.hold("The fit gave no model.")
        schedule.fit_answered()

    def accept(self) -> str:
        offer = self._decoding.incoming = self._on_offer()
        self._set_offer(None)
        return f"{offer.name} is accepted."

    def reject(self) -> str:
        name = self._on_offer().name
        self.withdraw()
        if not (self._schedule.has_model or self._schedule.calibrating):
            self._schedule.hold("There is no model.")
        return f"{name} is rejected."

    def withdraw(self) -> None:
        """The model on offer, if any, is not to be used."""
        if self.offer:
            self.verdict = None
            self._set_offer(None)

    def attend(self) -> None:
        """Accept a model that only had to wait for a scored block to end."""
        if self.offer and not (self.asks or self._schedule.scored or self._schedule.finished):
            self.accept()

    def _on_offer(self) -> ActiveModel:
        if self.offer:
            return self.offer
        if self._schedule.fitting:
            raise InputError("The decoder is still being fitted. Wait for its verdict.")
        raise InputError("No new model is waiting. `train` fits one.")

    def _set_offer(self, offer: ActiveModel | None) -> None:
        self.offer = offer
        self._schedule.offered = offer is not None

    def _tell(self, verdict: Verdict | None, name: str) -> None:
        self.verdict = verdict
        if verdict:
            level: Level = "info" if verdict.sound else "warning"
            self._log.add("verdict", verdict.text, {"name": name, **to_builtins(verdict)}, level)

"""The engine's events, held until its driver takes them."""

from typing import Any

from bci_rt.messages.events import Event, Level


class EventLog:
    """Stamps each event with `sample`, which the engine keeps up to date."""

    def __init__(self) -> None:
        self.sample = 0
        self._events: list[Event] = []

    def add(self, kind: str, text: str, data: dict[str, Any] | None = None, level: Level = "info") -> None:
        self._events.append(Event(kind=kind, sample=self.sample, text=text, level=level, data=data or {}))

    def take(self) -> list[Event]:
        events, self._events = self._events, []
        return events

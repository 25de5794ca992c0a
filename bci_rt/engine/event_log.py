"""The events that the engine has raised since its driver last asked."""

from typing import Any

from bci_rt.messages.events import Event, Level


class EventLog:
    """Stamps each event with `sample`, which the engine keeps up to date."""

    def __init__(self) -> None:
        self.sample = 0
        self._events: list[Event] = []

    def __len__(self) -> int:
        return len(self._events)

    def add(
        self,
        kind: str,
        text: str,
        data: dict[str, Any] | None = None,
        level: Level = "info",
        place: int | None = None,
    ) -> None:
        """`place` is an earlier length of the log, and puts a cause ahead of its effects."""
        event = Event(kind=kind, sample=self.sample, text=text, level=level, data=data or {})
        self._events.insert(len(self) if place is None else place, event)

    def take(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

"""Following a session that is still being recorded. Each look reads only what has been added."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry
from bci_rt.messages.state import State
from bci_rt.storage.guard import naming_file
from bci_rt.storage.session.format import OwnStream
from bci_rt.storage.session.history import History
from bci_rt.storage.session.reader import Session, open_session
from bci_rt.storage.xdf.reader import index_further

T = TypeVar("T")


class GrowingSession(Session):
    """A session as it stood at the last `refresh`."""

    def __init__(self, folder: str | Path) -> None:
        super().__init__(open_session(folder).xdf)
        self._read: Counter[OwnStream] = Counter()
        self._entries: list[Entry] = []
        self._events: list[Event] = []
        self._known: History | None = None

    def refresh(self) -> None:
        with naming_file(self.xdf.path):
            index_further(self.xdf)
            super().__init__(self.xdf)
        vars(self).pop("recording", None)

    def entries(self) -> list[Entry]:
        self._entries += self._new("journal", Entry)
        return sorted(self._entries, key=lambda entry: entry.sample)

    def events(self) -> list[Event]:
        self._events += self._new("events", Event)
        return self._events.copy()

    def _history(self, discarded: tuple[range, ...]) -> History:
        if self._known is None or self._known.discarded != discarded:
            self._known = History((), self.layout.rate_hz, discarded)
            self._read["states"] = 0
        self._known.extend(self._new("states", State))
        return self._known

    def _new(self, part: OwnStream, kind: type[T]) -> Iterator[T]:
        for record in self._decoded(part, kind, self._read[part]):
            self._read[part] += 1
            yield record

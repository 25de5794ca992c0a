"""Keeping hold of one stream, and knowing it again after its program has restarted."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from bci_rt.errors import InputError
from bci_rt.lsl import discovery
from bci_rt.lsl.discovery import Info
from bci_rt.lsl.inlet import GONE, Inlet

_UNSEEN_LOOKS = 2


class Connected(Protocol):
    @property
    def inlet(self) -> Inlet: ...


Connection = TypeVar("Connection", bound=Connected)


class WantedStream(Generic[Connection]):
    """One stream that the session has a use for, through all its restarts."""

    def __init__(
        self,
        setting: str,
        wanted: str | None,
        fits: Callable[[Info], bool],
        connect: Callable[[Info], Connection],
        part: int = 0,
    ) -> None:
        self.setting = setting
        self.wanted = wanted
        self.part = part
        self.found: Connection | None = None
        self.refusal: str | None = None
        self._fits = fits
        self._connect: Callable[[Info], Connection] = connect
        self._identity: Identity | None = None
        self._unseen_looks = 0

    @property
    def missing(self) -> bool:
        return self.found is None or self.found.inlet.dropped or self.found.inlet.silent

    def renew(self, seen: Sequence[Info]) -> Connection | None:
        """A new connection, not yet opened, if one is needed and can be had. Raises InputError."""
        old = self.found.inlet if self.found else None
        if self._identity and old and any(info.uid() == old.uid for info in seen) and not self.missing:
            self._identity.see(seen)
        if not self.missing:
            self._unseen_looks = 0
            return None
        try:
            info = self.choose(seen)
        except InputError:
            # A stream that restarts during one look is seen twice.
            info = self.choose(seen := discovery.look())
        if info is None:
            self._unseen_looks += 1
            if old and self._unseen_looks >= _UNSEEN_LOOKS:
                old.unseen = True
            return None
        # A stalled sender keeps its connection. After a cut link, TCP could take minutes to resume.
        if old and not old.dropped and old.uid == info.uid() and not self._unseen_looks:
            return None
        try:
            found = self._connect(info)
        except GONE:
            return None
        self.found = found
        self._unseen_looks = 0
        self.wanted = self.wanted or info.name()
        if self._identity is None:
            self._identity = Identity(info)
            self._identity.see(seen)
        return found

    def choose(self, seen: Sequence[Info]) -> Info | None:
        """Raises InputError if there are several."""
        if self._identity:
            seen = self._identity.among(discovery.find(seen, self.wanted))
        return discovery.choose(seen, self.setting, self.wanted, self._fits)


class Identity:
    """A stream that has been chosen, and the namesakes that were seen beside it and so cannot be it."""

    def __init__(self, info: Info) -> None:
        self._info = info
        self._others: set[tuple[str, str, float, int]] = set()

    def see(self, seen: Sequence[Info]) -> None:
        """Note what runs while the stream is known to."""
        namesakes = (info for info in seen if info.name() == self._info.name())
        self._others |= set(map(_marks, namesakes)) - {_marks(self._info)}

    def among(self, namesakes: Sequence[Info]) -> list[Info]:
        """Those that could be the stream. Some programs make up a new source id each time.

        Raises InputError if there is only another device of the same kind.
        """
        old = self._info

        def same_shape(info: Info) -> bool:
            return _marks(info)[2:] == _marks(old)[2:]

        possible = [
            info
            for info in namesakes
            if _marks(info) not in self._others and (info.type() == old.type() or same_shape(info))
        ]
        twins = [info for info in namesakes if info.type() == old.type() and same_shape(info)]
        if twins and not possible:
            raise InputError(
                f"{old.name()!r} has gone. The stream of that name with the source id "
                f"{twins[0].source_id()!r} ran beside it, so is taken for another device. "
                "Restart the first one, or start a new session."
            )
        return discovery.narrowed(
            possible,
            lambda info: info.type() == old.type(),
            lambda info: info.source_id() == old.source_id(),
            same_shape,
            lambda info: info.hostname() == old.hostname(),
        )


def _marks(info: Info) -> tuple[str, str, float, int]:
    return info.type(), info.source_id(), info.nominal_srate(), info.channel_count()

"""What a file holds, before anyone has said which part is the signal and which the movement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.header import Header
from bci_rt.config.units import microvolts_per
from bci_rt.recording import Change, Marker
from bci_rt.storage.guard import check_size
from bci_rt.storage.session import Session

StreamRole = Literal["signal", "spikes", "position", "velocity", "text", "other"]
"""Spikes are the signal where there is no other. What is `other` is never the signal unless it is named."""

_PIECE_VALUES = 2**21
_MOST_PIECE_ROWS = 2**14
"""For a few channels that are read out of a much wider stream."""


@dataclass(frozen=True)
class Events:
    """One list, column or channel of events."""

    name: str
    markers: tuple[Marker, ...]
    form: Literal["codes", "notes", "trials"] = "notes"
    """Among codes, 0 means that nothing happened; among trials it is a class; notes may be either."""
    rate_hz: float | None = None
    """Set where the times are the signal's sample numbers over this rate, and not on the file's clock."""
    default: bool = True
    """False for what is taken only when `file.events` names it."""


@dataclass(frozen=True)
class Mask:
    """Times at which the movement is not to be learnt or scored."""

    name: str
    spans_s: Floats
    """Spans × (start, stop), on the file's clock."""
    drops_events: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Stream:
    """A stream, variable or series: samples × channels."""

    name: str
    channels: int
    samples: int
    rate_hz: float | None
    """0 for samples that come at irregular times; None where the file does not say."""
    read: Callable[[int, int], Array]
    role: StreamRole | None = None
    """What the file says that this is, if it says."""
    header: Header | None = None
    """For a stream that came over LSL, so that device profiles apply."""
    names: tuple[str, ...] | None = None
    scale: tuple[float, ...] | None = None
    units: tuple[str, ...] = ()
    """Each channel's, as the file states it. A voltage is already allowed for, in `read` or in `scale`."""
    types: tuple[str, ...] = ()
    """Each channel's, such as EEG or EMG, as the file states it."""
    aside: tuple[int, ...] = ()
    times: Callable[[int], Floats] | None = None
    """The time of every nth sample on the file's clock. None means evenly spaced from `start_s`."""
    start_s: float = 0.0
    events: tuple[Events, ...] = ()
    masks: tuple[Mask, ...] = ()
    changes: tuple[Change, ...] = ()
    """These three hold only if this stream is the signal."""
    notes: tuple[str, ...] = ()
    """Oddities that matter only if this stream is used."""

    @property
    def source_id(self) -> str | None:
        return self.header.source_id if self.header else None

    def stated_units(self) -> tuple[str, ...]:
        """One for each channel, empty where the file or the LSL header states none."""
        if self.header:
            return self.header.channel_units()
        return self.units or ("",) * self.channels

    def stamps(self) -> Floats:
        """Every sample's time on the file's clock."""
        if self.times:
            return self.times(1)
        return self.start_s + np.arange(self.samples) / (self.rate_hz or 1.0)

    def columns(self, wanted: list[int]) -> Floats:
        """A few whole channels, scaled, without ever holding all the others."""
        check_size(self.samples * len(wanted) * 8, f"The stream {self.name!r}")
        values = np.empty((self.samples, len(wanted)))
        rows = min(_MOST_PIECE_ROWS, max(1, _PIECE_VALUES // self.channels))
        for start in range(0, self.samples, rows):
            stop = min(start + rows, self.samples)
            values[start:stop] = self.read(start, stop)[:, wanted]
        return values * np.array(self.scale)[wanted] if self.scale else values


@dataclass(frozen=True, kw_only=True)
class Contents:
    """Everything in one file."""

    format: str
    streams: tuple[Stream, ...]
    events: tuple[Events, ...] = ()
    masks: tuple[Mask, ...] = ()
    mains_hz: float | None = None
    click: Stream | None = None
    """Whether a click was being made, at the movement's rate."""
    session: Session | None = None
    """Set if bci-rt recorded the file."""
    carried: str = ""
    """What bci-rt added to an export, as the JSON of a `Carried`."""
    unusable: tuple[str, ...] = ()
    """The names of what is in the file but can be no stream."""
    notes: tuple[str, ...] = ()

    def markers(self) -> tuple[Marker, ...]:
        """The file's own events, on its own clock."""
        return tuple(marker for events in self.events if events.default for marker in events.markers)

    def stream_of(self, session: Session) -> Stream:
        """The stream that is this session's signal."""
        return next(stream for stream in self.streams if stream.header is session.signal.header)


def scale_of(units: Sequence[str]) -> tuple[float, ...] | None:
    """What turns values in these units into microvolts, or None if they need no change."""
    scale = tuple(microvolts_per(unit) or 1.0 for unit in units)
    return scale if set(scale) - {1.0} else None


def rows_of(values: Array) -> Callable[[int, int], Array]:
    """The `read` of a stream that is already in memory."""
    return lambda start, stop: values[start:stop]

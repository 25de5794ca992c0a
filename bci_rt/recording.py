"""A neural signal as the engine sees it, whichever stream or file it came from."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeVar

from bci_rt.arrays import Array, Bools, Floats
from bci_rt.errors import InputError, suggest
from bci_rt.limits import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ

_PIECE_VALUES = 2**21

# What the subject is doing, as far as baselines need to know.
ACTIVE, RESTING, AWAY = range(3)
_REAL_REST_S = 2.0
"""A task's pause must last so long before baselines are taken in it: in less the subject hardly stops."""


def activity_of(status: str, mode: str, rested_s: float) -> int:
    """ACTIVE, RESTING or AWAY, at a step of this status and mode when the task has rested for `rested_s`."""
    if status in ("paused", "waiting"):
        return AWAY
    return RESTING if mode == "rest" or rested_s > _REAL_REST_S else ACTIVE


def find_channel(labels: Sequence[str], channel: str | int, where: str = "The signal") -> int:
    """The column with this name, in any letter case, or else at this position. `where` begins the error."""
    text = str(channel)
    if isinstance(channel, str):
        if text in labels:
            return labels.index(text)
        folded = [label.casefold() for label in labels]
        if text.casefold() in folded:
            return folded.index(text.casefold())
    if text.isdecimal() and int(text) < len(labels):
        return int(text)
    by_name = isinstance(channel, str) and not all(label.isdecimal() for label in filter(None, labels))
    remedy = suggest(text, labels) if by_name else f"Give a position from 0 to {len(labels) - 1}."
    raise InputError(f"{where} has no channel {channel!r}. {remedy}")


@dataclass(frozen=True)
class Layout:
    """The columns and the rate of a signal."""

    rate_hz: float
    channels: int
    names: tuple[str, ...] | None = None
    """One for each column, and some may be blank or repeated. None where the source has none."""
    scale: tuple[float, ...] | None = None
    """For each column, what turns a raw value into microvolts. None leaves the values as they are."""
    aside: tuple[int, ...] = ()
    """Columns that are not to be decoded: counters, triggers, movement, channels marked bad."""

    def __post_init__(self) -> None:
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"The signal's rate is {self.rate_hz:g} Hz, but it must be regular, at least "
                f"{MIN_RATE_HZ} Hz and at most {MAX_RATE_HZ} Hz. Check that this is the neural signal; "
                "in a file, file.rate_hz corrects the rate."
            )
        if not 0 < self.channels <= MAX_CHANNELS:
            raise InputError(
                f"The signal has {self.channels} channels, but 1 to {MAX_CHANNELS} are supported. "
                "Check that it is laid out as samples × channels."
            )
        for what, values in (("names", self.names), ("scale factors", self.scale)):
            if values is not None and len(values) != self.channels:
                raise InputError(
                    f"The signal has {self.channels} channels but {len(values)} channel {what}. "
                    "Give one for each channel."
                )

    @property
    def labels(self) -> tuple[str, ...]:
        """What to call each column: its name, its position counted from 0, or both, as in `Trig@8`."""
        return _told_apart(self.names) if self.names else tuple(map(str, range(self.channels)))

    def columns_of(self, channels: Iterable[str | int]) -> frozenset[int]:
        """Where these channels lie, given by name or by position. A repeated name means all that have it."""
        labels = self.labels
        columns: set[int] = set()
        for channel in channels:
            named = [column for column, name in enumerate(self.names or ()) if name and name == channel]
            columns.update(named or [find_channel(labels, channel)])
        return frozenset(columns)


def usable_names(labels: Sequence[str] | None) -> tuple[str, ...] | None:
    """A source's labels as a layout's `names`: None if they are all blank, or all the same."""
    if not labels or not any(labels):
        return None
    all_the_same = len(labels) > 1 and len(set(labels)) == 1
    return None if all_the_same else tuple(labels)


@lru_cache(maxsize=8)
def _told_apart(names: tuple[str, ...]) -> tuple[str, ...]:
    counts = Counter(names)
    return tuple(name if name and counts[name] == 1 else f"{name}@{at}" for at, name in enumerate(names))


@dataclass(frozen=True)
class Movement:
    """What the subject did or meant to do. Rows of NaN mark times at which that is unknown."""

    times_s: Floats
    """Ascending, on the signal's own axis: neural sample n lies at n / rate_hz."""
    position: Floats | None
    """Times × axes. Either this or `velocity` may be None, and is then derived."""
    velocity: Floats | None
    """Per second."""
    names: tuple[str, ...] = ()
    """One for each axis, where the source names them."""
    click: Bools | None = None
    """For each time, whether a click was being made."""
    reach: float | None = None
    """Half the width of the workspace, where that is known. It is 1 in a session."""

    def given(self) -> dict[str, Floats]:
        """The position and the velocity under those names, without one that is None."""
        both = {"position": self.position, "velocity": self.velocity}
        return {name: values for name, values in both.items() if values is not None}


class Marker(NamedTuple):
    """A labelled moment, such as the cue of a trial."""

    time_s: float
    label: str


class Change(NamedTuple):
    """How things stand in a session from this sample on."""

    sample: int
    gap: bool = False
    """Whether the signal broke off just before."""
    excluded: frozenset[int] = frozenset()
    """The columns that the operator has left out."""
    activity: int = ACTIVE
    """ACTIVE, RESTING or AWAY."""


@dataclass(frozen=True)
class Origin:
    """Which parts of a file a recording was made from, so that a wrong guess can be seen."""

    signal: str = ""
    unit: str = ""
    """Of the decoded channels, as the file states it."""
    types: Mapping[str, str] = field(default_factory=dict)
    """By label, what the file says that each channel is."""
    movement: str = ""
    movement_unit: str = ""
    events: str = ""
    left_out: tuple[str, ...] = ()
    """The streams, times and codes that were not used."""


class _Timed(Protocol):
    @property
    def sample(self) -> int: ...


T = TypeVar("T", bound=_Timed)


@dataclass(frozen=True)
class Recording:
    """A stored signal, read in pieces, with the movement and the markers that go with it."""

    source: str
    layout: Layout
    samples: int
    read: Callable[[int, int], Array]
    """Raw rows from `start` up to `stop`, with every column of the layout."""
    movement: Movement | None = None
    markers: tuple[Marker, ...] = ()
    mains_hz: float | None = None
    """The mains frequency, where the file states it."""
    notes: tuple[str, ...] = ()
    """Oddities that the reader found and the user should hear of."""
    changes: tuple[Change, ...] = ()
    """A session's gaps, exclusions, rests and pauses, in order."""
    calibration: tuple[range, ...] | None = None
    """The samples that are training data, where the recording says."""
    discarded: tuple[range, ...] = ()
    """The samples that the operator has thrown out. No fit may see them."""
    origin: Origin = Origin()
    surveyed_until: int | None = None
    """Its channels are measured on the calibration before this sample, so that a session can start early."""

    @property
    def duration_s(self) -> float:
        return self.samples / self.layout.rate_hz

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Array]:
        """The signal, in pieces of a few megabytes."""
        stop = self.samples if stop is None else min(stop, self.samples)
        rows = max(1, _PIECE_VALUES // self.layout.channels)
        for first in range(start, stop, rows):
            yield self.read(first, min(first + rows, stop))

    def interleaved(self, items: Iterable[T], start: int = 0, stop: int | None = None) -> Iterator[Array | T]:
        """The blocks, with each item before the sample at which it took effect."""
        stop = self.samples if stop is None else stop
        for item in items:
            if item.sample > stop:
                break
            yield from self.blocks(start, item.sample)
            yield item
            start = max(start, item.sample)
        yield from self.blocks(start, stop)

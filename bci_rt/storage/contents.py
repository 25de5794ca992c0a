"""What a file holds, before anyone has said which part is the signal and which the movement."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.errors import InputError
from bci_rt.limits import MAX_LOADED_BYTES
from bci_rt.recording import Marker

Role = Literal["signal", "position", "velocity", "text"]

_PIECE_VALUES = 2**21


@dataclass(frozen=True, kw_only=True)
class Stream:
    """A stream, variable or series: samples × channels."""

    name: str
    channels: int
    samples: int
    rate_hz: float | None
    """0 for samples that come at irregular times; None where the file does not say."""
    read: Callable[[int, int], Array]
    role: Role | None = None
    """What the file says that this is, if it says."""
    source_id: str | None = None
    names: tuple[str, ...] | None = None
    scale: tuple[float, ...] | None = None
    aside: tuple[int, ...] = ()
    times: Callable[[int], Floats] | None = None
    """The time of every nth sample on the file's clock. None means evenly spaced from time 0."""
    notes: tuple[str, ...] = ()
    """Oddities that matter only if this stream is used."""

    def columns(self, wanted: list[int]) -> Floats:
        """A few whole channels, scaled, without ever holding all the others."""
        check_size(self.samples * len(wanted) * 8, f"The stream {self.name!r}")
        values = np.empty((self.samples, len(wanted)))
        rows = max(1, _PIECE_VALUES // self.channels)
        for start in range(0, self.samples, rows):
            stop = min(start + rows, self.samples)
            values[start:stop] = self.read(start, stop)[:, wanted]
        return values * np.array(self.scale)[wanted] if self.scale else values


@dataclass(frozen=True, kw_only=True)
class Contents:
    """Everything in one file."""

    format: str
    streams: tuple[Stream, ...]
    markers: tuple[Marker, ...] = ()
    """On the file's clock."""
    mains_hz: float | None = None
    notes: tuple[str, ...] = ()


def rows_of(values: Array) -> Callable[[int, int], Array]:
    """The `read` of a stream that is already in memory."""
    return lambda start, stop: values[start:stop]


def check_size(size_bytes: int, what: str) -> None:
    """Refuse to load in one piece what would exhaust the memory."""
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{what} would take {size_bytes / 1024**3:.1f} GB of memory, and at most "
            f"{MAX_LOADED_BYTES // 1024**3} GB is loaded at once. Split it, or save it as an "
            "uncompressed .npz, which is read in pieces."
        )


def microvolts_per(unit: str) -> float | None:
    """How many microvolts one of `unit` is, or None if it is no voltage."""
    word = unit.strip().lower().replace("\u03bc", "u").replace("µ", "u").removesuffix("s")
    symbols = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
    return (symbols | {"volt": 1e6, "millivolt": 1e3, "microvolt": 1.0, "nanovolt": 1e-3}).get(word)

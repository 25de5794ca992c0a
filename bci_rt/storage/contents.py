"""What a file holds, before anyone has said which part is the signal and which the movement."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.errors import BciError, InputError
from bci_rt.limits import MAX_LOADED_BYTES
from bci_rt.recording import Marker

if TYPE_CHECKING:
    from bci_rt.storage.session import Session

Role = Literal["signal", "position", "velocity", "text"]

_PIECE_VALUES = 2**21
_NATIVE = tuple(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))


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
    session: Session | None = None
    """Set if bci-rt recorded the file."""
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


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Names the file in every error. Other people's readers fail in any way they like on a damaged file."""
    try:
        yield
    except BciError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {path}: {cause}. Check that it is whole and of this format."
        ) from error


def native_rows(path: Path, samples: int, read: Callable[[int, int], Array]) -> Callable[[int, int], Array]:
    """Gives C-contiguous rows of a type that the kernels take as it is."""

    def rows(start: int, stop: int) -> Array:
        start, stop, _ = slice(start, stop).indices(samples)
        with blaming(path):
            block = read(start, max(start, stop))
        dtype = next((native for native in _NATIVE if np.can_cast(block.dtype, native)), _NATIVE[-1])
        return np.ascontiguousarray(block, dtype)

    return rows

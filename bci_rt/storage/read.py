"""One way in for every kind of recording."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.files import FileSettings
from bci_rt.config.hand import HandSettings
from bci_rt.config.signal import SignalSettings
from bci_rt.errors import BciError, InputError
from bci_rt.recording import Layout, Marker, Recording
from bci_rt.storage.choose import choose_signal
from bci_rt.storage.contents import Contents, Stream
from bci_rt.storage.movement import find_movement
from bci_rt.storage.timeline import timeline_of

if TYPE_CHECKING:
    from bci_rt.engine.config import Config

# Each suffix's module in `formats`, imported only when needed: mne alone takes a second.
_FORMATS = {
    ".npz": "npz",
}
_NATIVE = tuple(np.dtype(name) for name in ("int16", "int32", "float32", "float64"))
_PLAUSIBLE_UV = (1e-3, 1e5)


def read(path: str | Path, config: Config | None = None) -> Recording:
    """The recording in a file or a session's folder.

    `config` settles what a file leaves open, through `signal.stream`, `hand.stream`, `hand.channels`
    and `file.rate_hz`. Samples are read when they are asked for.
    """
    path = Path(path).expanduser()
    contents = read_contents(path, config)
    signal, hand = (config.signal, config.hand) if config else (SignalSettings(), HandSettings())
    with _blaming(path):
        return _assemble(path, contents, signal, hand)


def read_contents(path: Path, config: Config | None = None) -> Contents:
    """Every stream in a file."""
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {path}. These can be read: {', '.join(_FORMATS)}.")
    settings = config.file if config else FileSettings()
    with _blaming(path):
        if not path.stat().st_size:
            raise InputError("The file is empty. Check that it was copied in full.")
        contents: Contents = import_module(f"bci_rt.storage.formats.{_FORMATS[path.suffix.lower()]}").load(
            path, settings
        )
    streams = (replace(s, rate_hz=settings.rate_hz) if s.rate_hz is None else s for s in contents.streams)
    return replace(contents, streams=tuple(streams))


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Names the file in every error. Other people's readers fail in any way they like on a damaged file."""
    try:
        yield
    except BciError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {path}: {cause}. Check that it is whole and of this format."
        ) from error


def _assemble(path: Path, contents: Contents, settings: SignalSettings, hand: HandSettings) -> Recording:
    signal = choose_signal(contents.streams, settings.stream, hand.stream)
    if signal.rate_hz is None:
        raise InputError(
            f"It does not state the rate of {signal.name!r}. Give it with --set file.rate_hz=HZ."
        )
    layout = Layout(signal.rate_hz, signal.channels, signal.names, signal.scale, signal.aside)
    timeline = timeline_of(signal, layout.rate_hz)
    found = find_movement(contents.streams, signal, hand, timeline)
    layout = replace(layout, aside=tuple(sorted({*layout.aside, *found.columns})))
    markers = sorted(marker for marker in contents.markers if np.isfinite(marker.time_s))
    times_s = timeline(np.array([marker.time_s for marker in markers]))
    return Recording(
        source=str(path),
        layout=layout,
        samples=signal.samples,
        read=_reader(path, signal),
        movement=found.movement,
        markers=tuple(Marker(float(t), m.label) for t, m in zip(times_s, markers, strict=True)),
        mains_hz=contents.mains_hz,
        notes=contents.notes + signal.notes + timeline.notes + found.notes + _check_units(signal, layout),
    )


def _reader(path: Path, signal: Stream) -> Callable[[int, int], Array]:
    """Gives C-contiguous rows of a type that the kernels take as it is."""

    def rows(start: int, stop: int) -> Array:
        start, stop, _ = slice(start, stop).indices(signal.samples)
        with _blaming(path):
            block = signal.read(start, max(start, stop))
        dtype = next((native for native in _NATIVE if np.can_cast(block.dtype, native)), _NATIVE[-1])
        return np.ascontiguousarray(block, dtype)

    return rows


def _check_units(signal: Stream, layout: Layout) -> tuple[str, ...]:
    decoded = [column for column in range(layout.channels) if column not in layout.aside]
    rows = min(signal.samples, max(2, 2**18 // layout.channels))
    with np.errstate(all="ignore"):
        spread = (signal.read(0, rows).astype(np.float64).std(axis=0) * (layout.scale or 1))[decoded]
    spread = np.abs(spread[np.isfinite(spread) & (spread != 0)])
    if not len(spread) or _PLAUSIBLE_UV[0] <= (typical := float(np.median(spread))) <= _PLAUSIBLE_UV[1]:
        return ()
    return (
        f"The signal varies by about {typical:.2g} µV, which is implausible: its unit is probably wrong. "
        "A model trained on it fits only data in the same unit.",
    )

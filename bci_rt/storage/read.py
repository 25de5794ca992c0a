"""One way in for every kind of recording."""

from __future__ import annotations

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci_rt.config.files import FileSettings
from bci_rt.config.hand import HandSettings
from bci_rt.config.signal import SignalSettings
from bci_rt.errors import InputError
from bci_rt.recording import Layout, Marker, Recording
from bci_rt.storage.choose import choose_signal
from bci_rt.storage.contents import Contents, Stream, blaming, native_rows
from bci_rt.storage.movement import find_movement
from bci_rt.storage.session.reader import find_xdf
from bci_rt.storage.timeline import timeline_of

if TYPE_CHECKING:
    from bci_rt.engine.config import Config

# Each suffix's module in `formats`, imported only when needed: mne alone takes a second.
_FORMATS = {
    ".npz": "npz",
    ".xdf": "xdf",
}
_PLAUSIBLE_UV = (1e-3, 1e5)


def read(path: str | Path, config: Config | None = None) -> Recording:
    """The recording in a file or a session's folder.

    `config` settles what a file leaves open, through `signal.stream`, `hand.stream`, `hand.channels`
    and `file.rate_hz`. Samples are read when they are asked for.
    """
    path = find_xdf(Path(path).expanduser())
    contents = read_contents(path, config)
    if contents.session:
        return contents.session.recording
    signal, hand = (config.signal, config.hand) if config else (SignalSettings(), HandSettings())
    with blaming(path):
        return _assemble(path, contents, signal, hand)


def read_contents(path: Path, config: Config | None = None) -> Contents:
    """Every stream in a file."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {path}. These can be read: {', '.join(_FORMATS)}.")
    settings = config.file if config else FileSettings()
    with blaming(path):
        if not path.stat().st_size:
            raise InputError("The file is empty. Check that it was copied in full.")
        contents: Contents = import_module(f"bci_rt.storage.formats.{_FORMATS[path.suffix.lower()]}").load(
            path, settings
        )
    streams = (replace(s, rate_hz=settings.rate_hz) if s.rate_hz is None else s for s in contents.streams)
    return replace(contents, streams=tuple(streams))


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
        read=native_rows(path, signal.samples, signal.read),
        movement=found.movement,
        markers=tuple(Marker(float(t), m.label) for t, m in zip(times_s, markers, strict=True)),
        mains_hz=contents.mains_hz,
        notes=contents.notes + signal.notes + timeline.notes + found.notes + _check_units(signal, layout),
    )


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

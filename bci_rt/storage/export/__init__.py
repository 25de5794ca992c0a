"""Writing a recording in a standard format. Each format's module has `write(bundle, path)`."""

from __future__ import annotations

from collections import Counter
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bci_rt.errors import BciError, InputError, suggest
from bci_rt.storage.export.bundle import gather
from bci_rt.storage.guard import naming_file
from bci_rt.storage.session.format import XDF_FILE
from bci_rt.storage.session.reader import find_xdf
from bci_rt.storage.writing import staged

if TYPE_CHECKING:
    from bci_rt.settings import Config

_ENDINGS = {"bids": "-bids", "nwb": ".nwb", "fif": "_raw.fif", "npz": ".npz", "csv": ".csv"}
_TYPED = ("bids", "fif")
"""The formats that give every channel a type."""


def export(source: Path, to: str, out: Path | None = None, config: Config | None = None) -> dict[str, Any]:
    """Convert a recording, by default into the current folder, and say what was written."""
    if (to := to.strip().lower()) not in _ENDINGS:
        raise InputError(f"--to {to!r} is not a format. {suggest(to, _ENDINGS)}")
    source = find_xdf(source.expanduser())
    name = source.resolve().parent.name if source.name == XDF_FILE else source.stem
    out = out.expanduser() if out else Path()
    # An empty folder is what a BIDS dataset may take the place of. Any other is where to put the export.
    if out.is_dir() and (to != "bids" or not out.name or any(out.iterdir())):
        out /= name + _ENDINGS[to]
    if to == "fif" and out.suffix != ".fif":
        raise InputError(f"mne writes only files that end in .fif, and {out} does not. Change --out.")
    try:
        with staged(out) as draft:
            with naming_file(source):
                bundle = gather(source, config)
            import_module(f"{__name__}.{to}").write(bundle, draft)
    except OSError as error:
        raise BciError(f"Cannot write {out}: {error.strerror or error}. Check the disk and --out.") from error
    return {
        "out": str(out),
        "format": to,
        "samples": bundle.recording.samples,
        "channels": bundle.recording.layout.channels,
        "tracks": [track.name for track in bundle.tracks],
        "events": len(bundle.recording.markers),
        "log_lines": len(bundle.log),
        "channel_types": dict(Counter(bundle.types)) if to in _TYPED else None,
        "notes": [*bundle.recording.notes, *(bundle.guesses if to in _TYPED else ())],
    }

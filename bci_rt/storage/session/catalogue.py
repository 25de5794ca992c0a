"""The sessions in a folder: whose they are, and how each went. Their recordings are not read for this."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from bci_rt.config.text import read_toml
from bci_rt.errors import InputError, shorten
from bci_rt.storage.session import format as fmt
from bci_rt.storage.xdf.reader import file_header

Metrics = Mapping[str, Any]
_DAMAGE = (OSError, ValueError, msgspec.DecodeError, InputError)


@dataclass(frozen=True)
class Listing:
    """One session. Its metrics are None where it has no such blocks, or did not end properly."""

    subject: str | None
    started: datetime
    folder: Path
    closed: bool
    seconds: float | None
    calibration_s: float | None
    hits_per_min: float | None
    """Unassisted, in brain blocks."""
    bits_per_s: float | None
    models: list[str]


def hits_per_min(blocks: Iterable[Metrics], mode: str) -> float | None:
    """Over all blocks of this mode, if there are any. Assisted hits are not the brain's."""
    blocks = [block for block in blocks if block["mode"] == mode and not block.get("discarded")]
    seconds = sum(block["seconds"] for block in blocks)
    hits = sum(block["hits"] for block in blocks)
    if mode == "brain":
        hits -= sum(block.get("assisted_hits", 0) for block in blocks)
    return 60 * hits / seconds if seconds else None


def unassisted_rate(blocks: Iterable[Metrics], key: str) -> float | None:
    """A metric's mean over the time of the brain blocks that have it, and in which nothing helped."""
    blocks = [block for block in blocks if block["mode"] == "brain" and block.get(key) is not None]
    blocks = [block for block in blocks if not (block.get("assist") or block.get("discarded"))]
    seconds = sum(block["seconds"] for block in blocks)
    return sum(block[key] * block["seconds"] for block in blocks) / seconds if seconds else None


def calibration_s(blocks: Iterable[Metrics]) -> float:
    """How long the subject spent in hand and watch blocks that were kept."""
    kept = (block for block in blocks if not block.get("discarded"))
    return float(sum(block["seconds"] for block in kept if block["mode"] in ("hand", "watch")))


def find_sessions(folder: Path) -> tuple[list[Listing], list[str]]:
    """Those in a folder or in its subjects' folders, oldest first; and a note on each that cannot be read."""
    folder = folder.expanduser()
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Name the one that sessions were recorded in.")
    found, notes = [], []
    for pattern in ("", "*/", "*/*/"):
        for file in sorted(folder.glob(pattern + fmt.XDF_FILE)):
            try:
                found.append(_listing(file.parent))
            except _DAMAGE as error:
                notes.append(f"Passed over {file.parent}, which cannot be read as a session: {error!s:.100}")
    # Sessions that began in the same second have a number after their name, and `_10` follows `_9`.
    found.sort(key=lambda each: (each.started, len(each.folder.name), each.folder.name))
    return found, notes


def _listing(folder: Path) -> Listing:
    about = file_header(folder / fmt.XDF_FILE).findtext(fmt.ABOUT_PATH, "")
    subject = None
    summary = {}
    with suppress(*_DAMAGE, KeyError, TypeError):
        subject = str(read_toml(folder / fmt.SETTINGS_FILE)["record"]["subject"])
    with suppress(*_DAMAGE):
        summary = msgspec.json.decode((folder / fmt.SUMMARY_FILE).read_bytes(), type=dict[str, Any])
    blocks = summary.get("blocks", ())
    return Listing(
        subject=subject,
        started=msgspec.json.decode(about, type=fmt.About).started,
        folder=folder,
        closed=bool(summary),
        seconds=summary.get("seconds"),
        calibration_s=calibration_s(blocks) if summary else None,
        hits_per_min=hits_per_min(blocks, "brain"),
        bits_per_s=unassisted_rate(blocks, "bits_per_s"),
        models=sorted(path.name for path in (folder / fmt.MODELS_FOLDER).glob("*.npz")),
    )


def is_folder_of_sessions(path: Path) -> bool:
    return path.expanduser().is_dir() and not (path.expanduser() / fmt.XDF_FILE).exists()


def sessions_of_one(folder: Path) -> tuple[list[Listing], list[str]]:
    """As `find_sessions`, for a folder that must hold some, and those of one subject alone."""
    found, notes = find_sessions(folder)
    if not found:
        raise InputError(f"{folder} is a folder with no {fmt.XDF_FILE}. Name a session's folder, or a file.")
    if len({each.subject for each in found}) > 1:
        folders = sorted({str(each.folder.parent if each.subject else each.folder) for each in found})
        raise InputError(
            f"{folder} holds the sessions of several subjects. Name some of: {shorten(folders)}."
        )
    return found, notes

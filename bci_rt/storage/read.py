"""One way in for every kind of recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bci_rt.config.signal import FileSettings
from bci_rt.errors import InputError
from bci_rt.recording import Recording
from bci_rt.storage.assemble import assemble, origin_of
from bci_rt.storage.contents import Contents
from bci_rt.storage.formats.bids import with_sidecars
from bci_rt.storage.guard import naming_file
from bci_rt.storage.session.catalogue import is_folder_of_sessions, sessions_of_one
from bci_rt.storage.session.format import XDF_FILE
from bci_rt.storage.session.reader import find_xdf

if TYPE_CHECKING:
    from bci_rt.settings import Config

# Each suffix's module in `formats`, imported only when needed: mne alone takes a second.
_FORMATS = {
    ".xdf": "xdf",
    ".npz": "npz",
    **dict.fromkeys((".mat", ".set", ".fdt"), "mat"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "table"),
    **dict.fromkeys((".edf", ".bdf", ".vhdr", ".vmrk", ".eeg", ".fif"), "electrophysiology"),
    **{f".ns{number}": "blackrock" for number in range(1, 7)},
    ".nev": "blackrock",
    ".dat": "bci2000",
    ".nwb": "nwb",
}


def read(path: str | Path, config: Config | None = None) -> Recording:
    """The recording in a file or a session's folder.

    `config` settles what a file leaves open, through `signal.stream`, `hand.stream`, `hand.channels`
    and the `[file]` table. Samples are read when they are asked for.
    """
    path = find_xdf(Path(path).expanduser())
    return recording_of(path, read_contents(path, config), config)


def read_all(paths: Sequence[Path], config: Config | None) -> tuple[list[Recording], list[str]]:
    """A folder of one subject's sessions stands for all of them. The notes name those that cannot be read."""
    recordings, notes = [], []
    for path in paths:
        listings, unlisted = sessions_of_one(path) if is_folder_of_sessions(path) else ([], [])
        notes += unlisted
        if len(listings) < 2:
            recordings.append(read(listings[0].folder if listings else path, config))
            continue
        for listing in listings:
            try:
                recordings.append(read(listing.folder, config))
            except InputError as error:
                notes.append(f"Passed over {listing.folder}. {error}")
    if not recordings:
        raise InputError(f"No session could be read. {notes[-1]}")
    return recordings, notes


def with_calibration(recordings: Sequence[Recording], classifies: bool) -> tuple[list[Recording], list[str]]:
    """All but the sessions that have nothing to learn from, and a note on each of those."""
    kept, notes = [], []
    for each in recordings:
        has_trials = each.markers and each.calibration != ()
        has_calibration = has_trials if classifies else each.movement
        is_session = Path(each.source).name == XDF_FILE
        if has_calibration or not is_session:
            kept.append(each)
        else:
            notes.append(f"Passed over {Path(each.source).parent}, which has no calibration.")
    return kept, notes


def file_settings(overrides: list[str] | None) -> Config | None:
    """Settings for a command that takes only `--set`. Without any, the engine need not be imported."""
    if not overrides:
        return None
    from bci_rt.settings import load_config

    return load_config("binned", overrides)


def read_contents(path: Path, config: Config | None = None) -> Contents:
    """Every stream in a file."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"Cannot tell the format of {path}. These can be read: {', '.join(_FORMATS)}.")
    settings = config.file if config else FileSettings()
    module = import_module(f"bci_rt.storage.formats.{_FORMATS[path.suffix.lower()]}")
    with naming_file(path):
        if not path.stat().st_size:
            raise InputError("The file is empty. Check that it was copied in full.")
        contents = with_sidecars(module.load(path, settings), path)
    streams = (replace(s, rate_hz=settings.rate_hz) if s.rate_hz is None else s for s in contents.streams)
    return replace(contents, streams=tuple(streams))


def recording_of(path: Path, contents: Contents, config: Config | None) -> Recording:
    """The signal, the movement and the markers that the settings pick from a file's contents."""
    session = contents.session
    # A session that only decoded had no task to say what was intended, so it is read as any other XDF is.
    if session and session.had_task:
        recording = session.neural_recording(config.signal.include if config else ())
        origin = replace(
            origin_of(contents.stream_of(session), recording.layout, "µV" if session.simulated else None),
            movement="the intention during calibration",
            movement_unit="half-widths of the screen",
            events="the task's cues",
        )
        notes = recording.notes
        if config and any(config.file.model_dump(exclude={"type"}).values()):
            notes += ("A session states its own rate, unit and events, so the [file] settings are not used.",)
        return replace(recording, origin=origin, notes=notes)
    with naming_file(path), np.errstate(all="ignore"):
        return assemble(path, contents, config)

"""Opening what a report is about, with settings that suit it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bci_rt.analysis.survey import LOWEST_FIELD_RATE_HZ, TOP_SHARE
from bci_rt.errors import InputError
from bci_rt.limits import MAX_CLASSES
from bci_rt.recording import Recording
from bci_rt.settings import DEFAULT_PRESET, Config, load_config
from bci_rt.storage.read import read, with_calibration
from bci_rt.storage.session import Session, open_session
from bci_rt.storage.session.catalogue import is_folder_of_sessions, sessions_of_one
from bci_rt.storage.session.format import SETTINGS_FILE, XDF_FILE

_FOR_MOVEMENT = {"utah-spikes": 15_000, DEFAULT_PRESET: LOWEST_FIELD_RATE_HZ, "binned": 0}
_FOR_CLASSES = {"utah-direction": 1000, "eeg-imagery": LOWEST_FIELD_RATE_HZ, "binned-direction": 0}
"""Presets, each with the lowest rate that it is chosen for."""
_FEWEST_TRIALS = 5
_READING = ("signal", "hand", "file")
"""The tables that bear on how a file is read, which every preset has."""


@dataclass(frozen=True)
class Sources:
    """Recordings of one montage, and the settings to analyse them with."""

    config: Config
    origin: str
    """Where the settings came from, as a phrase."""
    recordings: Sequence[Recording]
    sessions: Sequence[Session] = ()

    @property
    def names(self) -> list[str]:
        """Each file's stem or session's folder, with the folder above it if two are alike."""
        paths = [Path(recording.source).absolute() for recording in self.recordings]
        paths = [path.parent if path.name == XDF_FILE else path.with_suffix("") for path in paths]
        alike = len({path.name for path in paths}) < len(paths)
        return [f"{path.parent.name}/{path.name}" if alike else path.name for path in paths]


def open_sources(paths: Sequence[Path], name: str | None = None, overrides: Sequence[str] = ()) -> Sources:
    """With the settings that `name` stands for, or else the first session's own, or else a fitting preset."""
    paths = [each for path in paths for each in _inside(path)]
    sessions = [session for path in paths if (session := _session_at(path))]
    chosen: list[str] = []
    if name:
        origin = f"the settings {name}"
    elif sessions and (sessions[0].folder / SETTINGS_FILE).is_file():
        name = str(sessions[0].folder / SETTINGS_FILE)
        origin = "the session's own settings"
    else:
        reading = [item for item in overrides if item.strip().lower().startswith(_READING)]
        name, chosen = suit([read(path, load_config(DEFAULT_PRESET, reading)) for path in paths])
        origin = f"the preset {name}"
    if changes := [*chosen, *overrides]:
        origin += f" with {', '.join(changes)}"
    config = load_config(name, changes)
    recordings = [read(path, config) for path in paths]
    calibrated = with_calibration(recordings, config.decoder.classifies)[0]
    return Sources(config, origin, calibrated or recordings, sessions)


def _inside(path: Path) -> list[Path]:
    """A subject's folder stands for those of their sessions that got as far as a signal."""
    if not is_folder_of_sessions(path):
        return [path]
    folders = [listing.folder for listing in sessions_of_one(path)[0]]
    return [folder for folder in folders if open_session(folder).has_signal] or folders


def _session_at(path: Path) -> Session | None:
    if not path.is_dir() and path.suffix.lower() != ".xdf":
        return None
    try:
        return open_session(path)
    except InputError:  # another recorder's file, or a broken one, which `read` explains
        return None


def suit(recordings: Sequence[Recording]) -> tuple[str, list[str]]:
    """A preset and overrides for this rate: continuous, unless there are trials and no movement."""
    rate_hz = recordings[0].layout.rate_hz
    counts = Counter(marker.label for recording in recordings for marker in recording.markers)
    labels = [label for label in sorted(counts, key=lambda s: (len(s), s)) if counts[label] >= _FEWEST_TRIALS]
    classify = recordings[0].movement is None and 2 <= len(labels) <= MAX_CLASSES
    presets = _FOR_CLASSES if classify else _FOR_MOVEMENT
    name = next(name for name, least_hz in presets.items() if rate_hz >= least_hz)
    overrides = list(_lowered_bands(load_config(name), rate_hz))
    if classify and len(labels) < len(counts):
        overrides.append(f"decoder.classes={json.dumps(labels, ensure_ascii=False)}")
    return name, overrides


def _lowered_bands(config: Config, rate_hz: float) -> Iterator[str]:
    """An override for each feature whose band reaches too high for this rate."""
    top_hz = TOP_SHARE * rate_hz
    for name, feature in config.features.items():
        low_hz, high_hz = getattr(feature, "band_hz", (0, 0))
        if high_hz > top_hz:
            yield f"features.{name}.band_hz=[{min(low_hz, 0.7 * top_hz):.4g}, {top_hz:.4g}]"

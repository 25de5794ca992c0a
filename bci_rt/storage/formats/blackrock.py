"""A Blackrock recording: NSx files of samples, and the NEV file of spikes and digital events beside them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_rt.arrays import Floats, Ints
from bci_rt.config.signal import FileSettings
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.contents import Contents, Events, Stream
from bci_rt.storage.formats.nev import read_nev
from bci_rt.storage.formats.nsx import Nsx, read_nsx
from bci_rt.storage.spikes import binned

_RESET_S = 1.0
"""A time that lies so far before the last shows that the clock began again."""


def load(path: Path, settings: FileSettings) -> Contents:
    """The file that is named is the signal, and those beside it may hold the movement and the events."""
    nev = None
    files: dict[str, Nsx] = {}
    notes = []
    for file in _set_of(path):
        try:
            if file.suffix.lower() == ".nev":
                nev = read_nev(file)
            else:
                files[file.suffix[1:].lower()] = read_nsx(file, nev.nanovolts if nev else {})
        except (InputError, OSError) as error:
            if file == path:
                raise
            notes.append(f"{file.name} beside it is not used. {error}")
    clocks = [(nsx.starts_s, nsx.ends_s) for nsx in files.values()]
    if nev:
        clocks.append((nev.times_s, nev.times_s))
    starts_s = _run_starts(clocks)
    streams = [_samples(name, nsx, starts_s, name == path.suffix[1:].lower()) for name, nsx in files.items()]
    events: tuple[Events, ...] = ()
    if nev:
        times_s = nev.times_s + starts_s[_runs(nev.times_s, nev.times_s)]
        counts = binned("spikes", times_s[nev.spikes], nev.columns, nev.names, settings.rate_hz)
        streams.append(counts)
        events = tuple(
            Events(name, tuple(Marker(float(times_s[at]), label) for at, label in labels.items()), form)
            for name, form, labels in nev.events
        )
    kind = "Blackrock NEV" if path.suffix.lower() == ".nev" else "Blackrock NSx"
    return Contents(format=kind, streams=tuple(streams), events=events, notes=tuple(notes))


def _set_of(path: Path) -> list[Path]:
    """The NEV file first, whatever the letter case of each suffix."""
    found = []
    for suffix in (".nev", *(f".ns{number}" for number in range(1, 7))):
        cased = (path,) if suffix == path.suffix.lower() else map(path.with_suffix, (suffix, suffix.upper()))
        found += [file for file in cased if file.is_file()][:1]
    return found


def _runs(starts_s: Floats, ends_s: Floats) -> Ints:
    """Which run of the clock each stretch lies in, counted back from −1: the files all end together."""
    resets = np.cumsum(np.r_[False, starts_s[1:] < ends_s[:-1] - _RESET_S])[: len(starts_s)]
    return np.asarray(resets - resets.max(initial=0) - 1)


def _run_starts(clocks: list[tuple[Floats, Floats]]) -> Floats:
    """When each run of the clock began, on one clock that never begins again."""
    runs = [_runs(*clock) for clock in clocks]
    lengths_s = np.zeros(-min(run.min(initial=-1) for run in runs))
    for run, (_, ends_s) in zip(runs, clocks, strict=True):
        np.maximum.at(lengths_s, run, ends_s)
    return np.asarray(np.cumsum(lengths_s) - lengths_s)


def _samples(name: str, nsx: Nsx, run_starts_s: Floats, is_signal: bool) -> Stream:
    """Every stretch end to end, since a pause in the recording starts a new one."""
    starts_s = nsx.starts_s + run_starts_s[_runs(nsx.starts_s, nsx.ends_s)]

    def times(stride: int) -> Floats:
        samples = np.arange(0, nsx.stream.samples, stride)
        stretch = np.searchsorted(nsx.firsts, samples, side="right") - 1
        return np.asarray(starts_s[stretch] + (samples - nsx.firsts[stretch]) / (nsx.stream.rate_hz or 1.0))

    stream = replace(nsx.stream, times=times)
    return stream if is_signal else replace(stream, name=name, role="other")

"""The tables of an NWB file: units with their spike times, trials, and times that are not to be used."""

from dataclasses import replace
from typing import Any

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.signal import FileSettings
from bci_rt.errors import InputError, suggest
from bci_rt.recording import Marker
from bci_rt.storage.contents import Events, Mask, Stream
from bci_rt.storage.formats.neighbours import text_of
from bci_rt.storage.spikes import binned, with_observed
from bci_rt.storage.timeline import within

_LABEL_COLUMNS = (
    *("label", "trial_type", "condition", "target"),
    *("target_id", "target_dir", "tgt_loc", "direction", "class", "cue", "stimulus"),
)
_VALID_COLUMNS = ("valid", "is_valid", "good", "is_good")
_INVALID_COLUMNS = ("invalid", "bad", "is_bad", "discard", "discard_trial", "exclude")
_QUALITY_COLUMNS = ("quality", "label", "group", "KSLabel")
_WITH_END = np.array([0, 1e-6])
_LONGEST_LABEL = 3
"""A column with so many numbers in a row, such as a target's place, can still be a label."""


def intervals_s(table: Any) -> Floats:
    """Rows × (start, stop). A row without a stop has no length."""
    starts_s, stops_s = (np.asarray(table[name].data[:], np.float64) for name in ("start_time", "stop_time"))
    return np.column_stack([starts_s, np.fmax(starts_s, stops_s)])


def _plain(table: Any, name: str) -> Array | None:
    """A column with a value or a few numbers in each row, if the table has one of this name."""
    if name not in table.colnames or hasattr(table[name], "target") or hasattr(table[name], "table"):
        return None
    data = table[name].data
    shape: tuple[int, ...] = getattr(data, "shape", ())
    if len(shape) > 2 or (len(shape) == 2 and shape[1] > _LONGEST_LABEL):
        return None
    values = np.asarray(data[:])
    holds_objects = values.dtype.kind == "O" and not all(isinstance(v, str | bytes) for v in values.flat)
    return None if holds_objects else values


def _ragged(table: Any, name: str) -> list[Floats]:
    """A column with any number of values in each row."""
    values = np.asarray(table[name].target.data[:], np.float64)
    ends = table[name].data[:].astype(np.int64)
    return np.split(values, ends)[: len(ends)]


def units_stream(units: Any, trials: Any, settings: FileSettings) -> Stream:
    """The spike counts of a table of units, which are observed only when the file says, or else in trials."""
    trains = _ragged(units, "spike_times")
    times_s = np.concatenate(trains)
    given = _plain(units, "unit_name")
    names = [f"unit{number}" for number in units.id.data[:]] if given is None else list(map(text_of, given))
    spans_s = []
    reason = "obs_intervals"
    if reason in units.colnames:
        spans_s = [spans[np.isfinite(spans).all(axis=1)] for spans in _ragged(units, reason)]
    elif trials is not None and len(times_s) and within(times_s, intervals_s(trials) + _WITH_END).all():
        spans_s = [intervals_s(trials)] * len(trains)
        reason = "trials, outside which there are no spikes"
    columns = np.repeat(np.arange(len(trains)), list(map(len, trains)))
    counts = binned(units.name, times_s, columns, names, settings.rate_hz)
    if counts.samples and any(map(len, spans_s)):
        # A unit that states no intervals was observed throughout.
        everywhere = np.concatenate(spans_s)
        counts = with_observed(counts, [spans if len(spans) else everywhere for spans in spans_s], reason)
    judged = (values for name in _QUALITY_COLUMNS if (values := _plain(units, name)) is not None)
    noise = {at for values in judged for at, value in enumerate(values) if text_of(value).lower() == "noise"}
    return replace(counts, aside=tuple(sorted(noise)))


def trial_events(trials: Any, settings: FileSettings) -> list[Events]:
    """Each column as labels. The first that is known to hold a class is the default, or else just `trial`."""
    onset = settings.events_at or "start_time"
    onsets_s = _plain(trials, onset)
    if onsets_s is None or onsets_s.dtype.kind not in "iuf" or onsets_s.ndim > 1:
        hint = suggest(onset, [name for name in trials.colnames if "time" in name])
        raise InputError(f"file.events_at names {onset!r}, which is no column of times in its trials. {hint}")
    columns = {name: values for name in trials.colnames if (values := _plain(trials, name)) is not None}
    labels = {
        name: [" ".join(map(_label, row)) for row in values.reshape(len(values), -1).tolist()]
        for name, values in columns.items()
    }
    labels["trials"] = ["trial"] * len(onsets_s)
    default = next(name for name in (*_LABEL_COLUMNS, "trials") if name in labels)
    return [
        Events(name, tuple(map(Marker, onsets_s.tolist(), texts)), "trials", default=name == default)
        for name, texts in labels.items()
    ]


def _label(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else text_of(value)


def invalid_trials(trials: Any) -> list[Mask]:
    """The trials that a column marks as not to be used."""
    masks = []
    for name in (*_VALID_COLUMNS, *_INVALID_COLUMNS):
        values = _plain(trials, name)
        if values is not None and values.dtype.kind in "biu" and values.ndim == 1:
            invalid = values == 0 if name in _VALID_COLUMNS else values != 0
            masks.append(Mask(f"the trials' {name}", intervals_s(trials)[invalid], drops_events=True))
    return masks

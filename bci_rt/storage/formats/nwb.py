"""Neurodata Without Borders, through pynwb. Each time series is a stream, and trials are markers."""

import json
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bci_rt.arrays import Array
from bci_rt.axes import SPATIAL_AXES
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.contents import Contents, Stream, StreamRole
from bci_rt.storage.formats import require
from bci_rt.storage.guard import check_size, memory_ceiling
from bci_rt.storage.timeline import rate_of

_LABEL_COLUMNS = ("label", "trial_type", "condition", "target")
_NAME_COLUMNS = ("label", "channel_name")


def load(path: Path, settings: FileSettings) -> Contents:
    pynwb = require("pynwb", "nwb")
    with warnings.catch_warnings(), memory_ceiling(path):
        warnings.simplefilter("ignore")
        with pynwb.NWBHDF5IO(path, "r") as io:
            nwb = io.read()
            every = [item for item in nwb.objects.values() if isinstance(item, pynwb.TimeSeries)]
            series = [item for item in every if _is_table(item)]
            counts = Counter(item.name for item in series)
            streams = [_stream(path, item, _role(item, pynwb), counts[item.name] > 1) for item in series]
            markers = [
                m for item in every if isinstance(item, pynwb.misc.AnnotationSeries) for m in _notes(item)
            ]
            return Contents(
                format="NWB",
                streams=tuple(sorted(streams, key=lambda stream: stream.name)),
                markers=(*_trials(nwb.trials), *markers),
            )


def _is_table(series: Any) -> bool:
    return hasattr(series.data, "file") and series.data.dtype.kind in "iufb" and series.data.ndim in (1, 2)


def _role(series: Any, pynwb: Any) -> StreamRole | None:
    if isinstance(series, pynwb.ecephys.ElectricalSeries):
        return "signal"
    if series.name.lower() == "velocity":
        return "velocity"
    # A SpatialSeries may have only three axes.
    wide = series.name.lower() == "position" and (*series.data.shape, 1)[1] > SPATIAL_AXES
    return "position" if wide or isinstance(series, pynwb.behavior.SpatialSeries) else None


def _axis_names(series: Any, channels: int) -> list[Any] | None:
    """NWB has no field for them, so an export keeps them in the series' comments."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        names = json.loads(series.comments)["axis_names"]
        return names if isinstance(names, list) and len(names) == channels else None
    return None


def _stream(path: Path, series: Any, role: StreamRole | None, by_path: bool) -> Stream:
    place, (samples, channels) = series.data.name, (*series.data.shape, 1)[:2]
    name = place.removesuffix("/data").lstrip("/") if by_path else series.name
    electrodes = series.electrodes if role == "signal" else None
    if electrodes is not None and len(electrodes) != channels:
        raise InputError(
            f"{name!r} is {samples} × {channels} but has {len(electrodes)} electrodes. "
            "Save it as samples × channels."
        )
    unit = microvolts_per(series.unit) or 1.0
    per_channel = getattr(series, "channel_conversion", None)
    scale = np.ones(channels) * series.conversion * unit * (1 if per_channel is None else per_channel[:])
    counts = series.offset * unit / scale
    stamped = series.timestamps.name if series.rate is None else None
    rate_hz = rate_of(series.timestamps[: 2**20]) if stamped else float(series.rate)
    start_s = series.starting_time

    def read(start: int, stop: int) -> Array:
        block = _dataset(path, place, slice(start, stop)).reshape(-1, channels)
        return np.asarray(block + counts) if counts.any() else block

    def times(stride: int) -> Array:
        check_size(8 * samples // stride, f"The timestamps of {name!r}")
        if stamped:
            return _dataset(path, stamped, slice(0, samples, stride)).astype(np.float64)
        return np.asarray(start_s + np.arange(0, samples, stride) / rate_hz)

    names = _axis_names(series, channels) if electrodes is None else _column(electrodes, _NAME_COLUMNS)
    bad = None if electrodes is None else _column(electrodes, ("aside", "bad"))
    return Stream(
        name=name,
        role=role,
        channels=channels,
        samples=samples,
        rate_hz=rate_hz,
        read=read,
        names=tuple(map(str, names)) if names else None,
        scale=None if np.allclose(scale, 1, rtol=1e-7, atol=0) else tuple(scale.tolist()),
        aside=tuple(column for column, is_bad in enumerate(bad or ()) if is_bad),
        times=times,
    )


def _dataset(path: Path, place: str, rows: slice) -> Array:
    with require("h5py", "nwb").File(path, "r") as file:
        return np.asarray(file[place][rows])


def _column(region: Any, wanted: tuple[str, ...]) -> list[Any] | None:
    name = next((name for name in wanted if name in region.table.colnames), None)
    return None if name is None else list(np.asarray(region.table[name].data[:])[region.data[:]])


def _trials(trials: Any) -> list[Marker]:
    if trials is None:
        return []
    starts_s = [float(start) for start in trials["start_time"].data[:]]
    column = next((name for name in _LABEL_COLUMNS if name in trials.colnames), None)
    return list(map(Marker, starts_s, map(str, trials[column][:] if column else ["trial"] * len(starts_s))))


def _notes(series: Any) -> list[Marker]:
    return list(map(Marker, map(float, series.get_timestamps()[:]), map(str, series.data[:])))

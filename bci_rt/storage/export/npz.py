"""An array recording, uncompressed, so that it is written and read in pieces."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from bci_rt.storage.carried import carried_by
from bci_rt.storage.export.bundle import Bundle, StepTrack

_FASTEST_MOVEMENT_HZ = 1000.0
"""Unless the signal is faster still."""


def write(bundle: Bundle, path: Path) -> None:
    shape = bundle.recording.samples, bundle.recording.layout.channels
    with ZipFile(path, "w") as archive:
        with archive.open("neural.npy", "w", force_zip64=True) as file:
            descr = npy.dtype_to_descr(bundle.signal(0, 1).dtype)
            npy.write_array_header_1_0(file, {"descr": descr, "fortran_order": False, "shape": shape})
            for start, stop in bundle.pieces():
                file.write(bundle.signal(start, stop).tobytes())
        for name, value in (_description(bundle) | _tracks(bundle)).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, np.asarray(value), allow_pickle=False)


def _description(bundle: Bundle) -> dict[str, Any]:
    recording, layout = bundle.recording, bundle.recording.layout
    # The axes' names and the clicks have variables of their own.
    movement = recording.movement and replace(recording.movement, names=(), click=None)
    variables = {
        "neural_rate": layout.rate_hz,
        "channel_names": layout.names,
        "axis_names": bundle.tracks[0].axes if bundle.tracks else None,
        "channel_units": bundle.units,
        "aside": layout.aside,
        "carried": carried_by(replace(recording, movement=movement)),
        "mains_hz": recording.mains_hz,
        "event_times": [marker.time_s for marker in recording.markers],
        "event_labels": [marker.label for marker in recording.markers],
        "log_times": [line.time_s for line in bundle.log],
        "log_kinds": [line.kind for line in bundle.log],
        "log_texts": [line.text for line in bundle.log],
    }
    return {name: value for name, value in variables.items() if value}


def _tracks(bundle: Bundle) -> dict[str, Any]:
    recording = bundle.recording
    variables: dict[str, Any] = {}
    for track in bundle.tracks:
        if not track.is_movement:
            variables |= {track.name: track.values, "state_times": track.times_s}
            continue
        # The format has movement at even steps from time 0.
        rate_hz = _even_rate(track, recording.layout.rate_hz)
        end_s = min(track.times_s[-1], recording.duration_s)
        times_s = np.arange(max(1, round(end_s * rate_hz) + 1)) / rate_hz
        variables |= {track.name: track.at(times_s), "position_rate": rate_hz}
        if recording.movement and recording.movement.click is not None:
            clicking = np.interp(times_s, recording.movement.times_s, recording.movement.click) >= 0.5
            variables["click"] = clicking.astype(np.uint8)
    return variables


def _even_rate(track: StepTrack, signal_hz: float) -> float:
    """A track's usual rate, and exactly the signal's where only rounding parts the two."""
    steps_s = np.diff(track.times_s)
    if not len(steps_s):
        return signal_hz
    usual_hz = float(f"{1 / np.median(steps_s):.9g}")
    rate_hz = min(usual_hz, max(signal_hz, _FASTEST_MOVEMENT_HZ))
    return signal_hz if abs(rate_hz / signal_hz - 1) < 1e-8 else rate_hz

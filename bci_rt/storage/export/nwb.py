"""Neurodata Without Borders, through pynwb. The signal keeps its raw type, and each track its own times."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from bci_rt import __version__
from bci_rt.arrays import Array, Floats
from bci_rt.axes import SPATIAL_AXES
from bci_rt.config.units import metres_per
from bci_rt.recording import Recording
from bci_rt.storage.carried import carried_by
from bci_rt.storage.columns import as_text
from bci_rt.storage.export.bundle import Bundle, StepTrack
from bci_rt.storage.export.channel_types import MISC
from bci_rt.storage.formats import require
from bci_rt.storage.spikes import COUNTS

pynwb = require("pynwb", "nwb")
_Iterator = require("hdmf.data_utils", "nwb").GenericDataChunkIterator

_PIECE_VALUES = 2**19
_NO_UNIT = "n.a."
_LENGTHS = {1.0: "meters", 1e-2: "centimeters", 1e-3: "millimeters", 1e-6: "micrometers"}
_FRAME = "As in the source; in a session, 0 is the centre of the screen and 1 its edge"
_UNKNOWN_SUBJECT = {
    "description": "The recording does not give the subject's age, sex or species",
    "age": "P0D/",
    "sex": "U",
    "species": "http://purl.obolibrary.org/obo/NCBITaxon_32644",
}
"""NWB requires these. They are its ways to say any age, an unknown sex and an unidentified species."""


class _Pieces(_Iterator):  # type: ignore[misc, valid-type]
    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        channels = recording.layout.channels
        shape = min(recording.samples, max(1, _PIECE_VALUES // channels)), channels
        super().__init__(chunk_shape=shape, buffer_shape=shape)

    def _get_data(self, selection: tuple[slice, slice]) -> Array:
        return self.recording.read(selection[0].start, selection[0].stop)[:, selection[1]]

    def _get_maxshape(self) -> tuple[int, int]:
        return self.recording.samples, self.recording.layout.channels

    def _get_dtype(self) -> Any:
        return self.recording.read(0, 1).dtype


def write(bundle: Bundle, path: Path) -> None:
    nwb = pynwb.NWBFile(
        session_description=f"Exported by bci-rt {__version__}",
        identifier=str(uuid4()),
        session_start_time=bundle.started,
        subject=pynwb.file.Subject(subject_id=bundle.subject or "unknown", **_UNKNOWN_SUBJECT),
    )
    if bundle.decoded_type == MISC:
        _add_counts(nwb, bundle.recording)
    else:
        _add_signal(nwb, bundle)
    if carried := carried_by(bundle.recording):
        nwb.add_scratch(carried, name="carried", description="For bci-rt: calibration, exclusions and clicks")
    _add_tracks(nwb, bundle)
    _add_events(nwb, bundle)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)


def _add_counts(nwb: Any, recording: Recording) -> None:
    """An ElectricalSeries is always in volts, which counts and features are not."""
    layout = recording.layout
    scaled = replace(recording, read=lambda start, stop: recording.read(start, stop) * np.array(layout.scale))
    series = pynwb.TimeSeries(
        name="neural",
        description="Counts or features, a column for each channel",
        comments=json.dumps({"axis_names": layout.names, "aside": layout.aside}),
        data=_Pieces(scaled if layout.scale else recording),
        unit=COUNTS if recording.origin.unit == COUNTS else _NO_UNIT,
        rate=float(layout.rate_hz),
    )
    nwb.add_acquisition(series)


def _add_signal(nwb: Any, bundle: Bundle) -> None:
    recording, layout = bundle.recording, bundle.recording.layout
    device = nwb.create_device("amplifier", description=bundle.manufacturer or "Its maker is not known")
    group = nwb.create_electrode_group("electrodes", "Every channel", location="unknown", device=device)
    nwb.add_electrode_column("label", "The channel's name")
    nwb.add_electrode_column("aside", "True for a channel that is not to be decoded")
    nwb.add_electrode_column("type", "What the channel records, where that is known")
    for column, label in enumerate(layout.labels):
        kind = "unknown" if bundle.guesses else bundle.types[column]
        nwb.add_electrode(
            group=group, location="unknown", label=label, aside=column in layout.aside, type=kind
        )
    series = pynwb.ecephys.ElectricalSeries(
        name="neural",
        description="The signal as it was recorded",
        data=_Pieces(recording),
        electrodes=nwb.create_electrode_table_region(list(range(layout.channels)), "Every channel"),
        rate=float(layout.rate_hz),
        conversion=1e-6,
        channel_conversion=layout.scale,
    )
    nwb.add_acquisition(series)


def _add_tracks(nwb: Any, bundle: Bundle) -> None:
    if not bundle.tracks:
        return
    module = nwb.create_processing_module("behavior", "Movement, and the decoder's output")
    for track in bundle.tracks:
        fields = {"name": track.name, "data": track.values, **_timing(track.times_s)}
        fields |= {"unit": _unit(bundle, track), "description": f"The {track.name} of each step"}
        if track.axes:
            fields["comments"] = json.dumps({"axis_names": track.axes})
        if track.name == "position" and track.values.shape[1] <= SPATIAL_AXES:
            module.add(
                pynwb.behavior.Position(pynwb.behavior.SpatialSeries(**fields, reference_frame=_FRAME))
            )
        else:
            module.add(pynwb.TimeSeries(**fields))


def _timing(times_s: Floats) -> dict[str, Any]:
    """NWB asks for a rate where the steps are even."""
    steps_s = np.diff(times_s)
    if len(steps_s) < 2 or np.ptp(steps_s) > 1e-9:
        return {"timestamps": times_s}
    return {"starting_time": float(times_s[0]), "rate": float(f"{1 / steps_s.mean():.12g}")}


def _unit(bundle: Bundle, track: StepTrack) -> str:
    length = _LENGTHS.get(metres_per(bundle.recording.origin.movement_unit) or 0)
    if not length or not track.is_movement:
        return _NO_UNIT
    return f"{length}/s" if track.name == "velocity" else length


def _add_events(nwb: Any, bundle: Bundle) -> None:
    if markers := bundle.recording.markers:
        nwb.add_trial_column("label", "The cue. A trial is taken to last until the next")
        ends_s = np.maximum.accumulate([*(marker.time_s for marker in markers), bundle.recording.duration_s])
        for marker, end_s in zip(markers, ends_s[1:], strict=True):
            nwb.add_trial(
                start_time=float(marker.time_s), stop_time=end_s, label=marker.label.replace("\0", "")
            )
    if bundle.log:
        log = nwb.create_time_intervals("log", "What happened in the session, with the operator's notes")
        sample_s = 1 / bundle.recording.layout.rate_hz
        log.add_column("kind", "The kind of event")
        log.add_column("text", "What it said")
        for line in bundle.log:
            log.add_row(
                start_time=line.time_s,
                stop_time=line.time_s + sample_s,
                kind=line.kind,
                text=as_text(line.text),
            )

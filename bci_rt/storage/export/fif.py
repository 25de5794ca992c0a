"""FIF, through mne, with tracks as further channels and events as annotations."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_rt.arrays import Array
from bci_rt.recording import Recording
from bci_rt.storage.carried import MARK, carried_by
from bci_rt.storage.columns import LOG_PREFIX, as_text
from bci_rt.storage.export.bundle import Bundle
from bci_rt.storage.export.channel_types import MISC
from bci_rt.storage.formats.electrophysiology import MICROVOLT_STEP


def info_of(bundle: Bundle, types: list[str]) -> Any:
    """mne's description of the channels, which have these types, and of the tracks after them."""
    layout = bundle.recording.layout
    names = [*map(as_text, layout.labels), *bundle.track_columns]
    info = mne.create_info(names, layout.rate_hz, types + [MISC] * len(bundle.track_columns), verbose="error")
    info["line_freq"] = bundle.recording.mains_hz or None
    # Where the decoded channels are `misc` too, only this tells the others from them.
    info["bads"] = [
        names[column] for column in layout.aside if bundle.types[column] == MISC == bundle.decoded_type
    ]
    return info


class _Raw(mne.io.BaseRaw):  # type: ignore[misc]
    """A bundle as mne sees a file, so that it is saved in pieces."""

    def __init__(self, bundle: Bundle) -> None:
        recording = bundle.recording
        info = info_of(bundle, list(bundle.types))
        if carried := carried_by(_in_ascii(recording)):
            info["description"] = MARK + carried
        factors = np.where(np.array(info.get_channel_types()) == MISC, 1.0, MICROVOLT_STEP)
        for channel, factor in zip(info["chs"], factors.tolist(), strict=True):
            channel["cal"] = factor
        last = [recording.samples - 1]
        super().__init__(info, last_samps=last, raw_extras=[{"source": (bundle, factors)}], verbose="error")
        log = ((line.time_s, f"{LOG_PREFIX}{line.kind}: {line.text}") for line in bundle.log)
        timed = [*bundle.markers, *log]
        onsets_s = [bundle.sample_at(time_s) / recording.layout.rate_hz for time_s, _ in timed]
        self.set_annotations(mne.Annotations(onsets_s, 0, [as_text(text) or "event" for _, text in timed]))

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        bundle, factors = self._raw_extras[fi]["source"]
        data[:] = (bundle.rows(start, stop) * factors).T[idx]


def _ascii(name: str) -> str:
    """FIF has only ASCII for the names of channels."""
    return name.encode("ascii", "backslashreplace").decode()


def _in_ascii(recording: Recording) -> Recording:
    return replace(
        recording, layout=replace(recording.layout, names=tuple(map(_ascii, recording.layout.labels)))
    )


def write(bundle: Bundle, path: Path) -> None:
    raw = _Raw(bundle)
    raw.rename_channels(_ascii, verbose="error")
    raw.save(path, buffer_size_sec=bundle.piece_rows / raw.info["sfreq"], verbose="error")

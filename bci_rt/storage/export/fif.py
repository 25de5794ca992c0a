"""FIF, through mne, with tracks as further channels and events as annotations."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_rt.arrays import Array
from bci_rt.storage.export.bundle import Bundle, as_text


class BundleRaw(mne.io.BaseRaw):  # type: ignore[misc]
    """A bundle as mne sees a file, so that it is saved in pieces."""

    def __init__(self, bundle: Bundle) -> None:
        layout = bundle.recording.layout
        kinds = ["misc" if column in layout.aside else "ecog" for column in range(layout.channels)]
        kinds += ["misc"] * len(bundle.track_columns)
        info = mne.create_info([*map(as_text, layout.labels), *bundle.track_columns], layout.rate_hz, kinds)
        info["line_freq"] = bundle.recording.mains_hz or None
        factors = np.where(np.array(kinds) == "ecog", 1e-6, 1.0)
        last = [bundle.recording.samples - 1]
        super().__init__(info, last_samps=last, raw_extras=[{"source": (bundle, factors)}], verbose="error")
        timed = [*bundle.recording.markers, *((ln.time_s, f"{ln.kind}: {ln.text}") for ln in bundle.log)]
        onsets_s = [bundle.sample_at(time_s) / layout.rate_hz for time_s, _ in timed]
        self.set_annotations(mne.Annotations(onsets_s, 0, [as_text(text) or "event" for _, text in timed]))

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        bundle, factors = self._raw_extras[fi]["source"]
        rows = np.hstack([bundle.signal(start, stop), bundle.track_rows(start, stop)])
        data[:] = (rows * factors).T[idx]


def write(bundle: Bundle, path: Path) -> None:
    raw = BundleRaw(bundle)
    # FIF has only ASCII for the names of channels.
    raw.rename_channels(lambda name: name.encode("ascii", "backslashreplace").decode(), verbose="error")
    raw.save(path, verbose="error")

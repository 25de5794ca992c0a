"""EDF, BDF, BrainVision and FIF, through mne."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.columns import split_movement
from bci_rt.storage.contents import Contents, Stream
from bci_rt.storage.guard import check_size, memory_ceiling

_NEURAL = ("eeg", "ecog", "seeg", "dbs", "csd", "mag", "grad")
_BRAINVISION = (".vhdr", ".vmrk", ".eeg")
_WORTH_TELLING = ("does not match the file size", "Omitted", "not unique", "Scaling factor", "Invalid tag")


def load(path: Path, settings: FileSettings) -> Contents:
    brainvision = path.suffix.lower() in _BRAINVISION
    if brainvision and not (path := path.with_suffix(".vhdr")).exists():
        raise InputError(f"Its header {path.name} is missing. Keep the .vhdr, .vmrk and .eeg files together.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with memory_ceiling(path):
            raw = _open(path)
        if _has_mixed_rates(raw):
            check_size(8 * raw.n_times * len(raw.ch_names), "A file whose channels differ in rate")
            raw.load_data(verbose="error")
        markers = _markers(raw, biosemi=path.suffix.lower() == ".bdf")
    said = (" ".join(str(warning.message).split())[:300] for warning in caught)
    return Contents(
        format="BrainVision" if brainvision else path.suffix[1:].upper(),
        streams=split_movement(_signal(raw)),
        markers=markers,
        mains_hz=raw.info["line_freq"],
        notes=tuple(text for text in said if any(words in text for words in _WORTH_TELLING)),
    )


def _open(path: Path) -> Any:
    try:
        return mne.io.read_raw(path, verbose="warning")
    except Exception as error:
        # EDF+ prescribes UTF-8 for annotations, but many clinical systems write Latin-1.
        if "encoding='latin1'" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1", verbose="warning")


def _has_mixed_rates(raw: Any) -> bool:
    """Read in pieces, the slower channels of such an EDF file would be resampled wrongly at every seam."""
    header = raw._raw_extras[0]
    return "max_samp" in header and len(set(header["n_samps"][header["sel"]])) > 1


def _signal(raw: Any) -> Stream:
    names, kinds = tuple(raw.ch_names), raw.get_channel_types()
    factors = np.array([_factor(raw, channel) for channel in raw.info["chs"]])
    neural = set(_NEURAL) & set(kinds) or {"misc"}

    def read(start: int, stop: int) -> Array:
        if start == stop:
            return np.empty((0, len(names)))
        return np.asarray(raw.get_data(start=start, stop=stop, verbose="error").T * factors)

    return Stream(
        name="neural",
        role="signal",
        channels=len(names),
        samples=int(raw.n_times),
        rate_hz=float(raw.info["sfreq"]),
        read=read,
        names=names,
        aside=tuple(
            at for at, name in enumerate(names) if kinds[at] not in neural or name in raw.info["bads"]
        ),
    )


def _factor(raw: Any, channel: Any) -> float:
    """Volts become microvolts. mne takes any EDF channel for volts, and keeps its real unit private."""
    stated = getattr(raw, "_orig_units", {}).get(channel["ch_name"], "V")
    fiff = mne.io.constants.FIFF
    volts = channel["unit"] == fiff.FIFF_UNIT_V and channel["kind"] != fiff.FIFFV_STIM_CH
    return 1e6 if volts and microvolts_per(stated) else 1.0


def _markers(raw: Any, biosemi: bool) -> tuple[Marker, ...]:
    notes = raw.annotations
    onsets_s = (notes.onset - raw.first_time).tolist()
    markers = list(map(Marker, onsets_s, map(str, notes.description)))
    if "stim" in raw.get_channel_types():
        # BioSemi keeps the amplifier's own status above the sixteen trigger bits.
        options = {"shortest_event": 1, "consecutive": True, "mask": 0xFFFF if biosemi else None}
        for sample, _, code in mne.find_events(raw, verbose="error", **options).tolist():
            markers.append(Marker((sample - int(raw.first_samp)) / raw.info["sfreq"], str(code)))
    return tuple(markers)

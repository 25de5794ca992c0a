"""EDF, BDF, BrainVision and FIF, through mne."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.carried import MARK
from bci_rt.storage.columns import LOG_PREFIX, from_text, split_movement
from bci_rt.storage.contents import Contents, Events, Stream
from bci_rt.storage.guard import check_size, memory_ceiling

MICROVOLT_STEP = float(np.float32(1e-6))
"""The volts in one step of a FIF channel that is stored in microvolts, as nearly as the format can say."""

_NEURAL = ("eeg", "ecog", "seeg", "dbs", "csd", "mag", "grad")
_BRAINVISION = (".vhdr", ".vmrk", ".eeg")
_BRAINVISION_UNIT = re.compile(r"^ch(\d+)=(?:[^,\n]*,){3}([^,\n]*)", re.IGNORECASE | re.MULTILINE)
_WORTH_TELLING = ("does not match the file size", "Omitted", "not unique", "Scaling factor", "Invalid tag")


def load(path: Path, settings: FileSettings) -> Contents:
    brainvision = path.suffix.lower() in _BRAINVISION
    path = path.with_suffix(".vhdr") if brainvision else path
    if brainvision and not path.exists():
        raise InputError(f"Its header {path.name} is missing. Keep the .vhdr, .vmrk and .eeg files together.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with memory_ceiling(path):
            raw = _open(path)
        if _has_mixed_rates(raw):
            check_size(8 * raw.n_times * len(raw.ch_names), "A file whose channels differ in rate")
            raw.load_data(verbose="error")
        events = _events(raw, biosemi=path.suffix.lower() == ".bdf")
    said = (" ".join(str(warning.message).split())[:300] for warning in caught)
    return Contents(
        format="BrainVision" if brainvision else path.suffix[1:].upper(),
        streams=split_movement(replace(_signal(raw, _units(raw, path)), events=events)),
        carried=(raw.info["description"] or "").partition(MARK)[2],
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


def _signal(raw: Any, stated: list[tuple[str, float]]) -> Stream:
    names = tuple(map(from_text, raw.ch_names))
    units = tuple(unit for unit, _ in stated)
    factors = np.array([(microvolts_per(unit) or 1.0) / applied for unit, applied in stated])
    # mne calls a BrainVision channel `misc` if it does not know that spelling of a voltage.
    kinds = [
        "eeg" if kind == "misc" and microvolts_per(unit) and applied == 1 and unit != "V" else kind
        for kind, (unit, applied) in zip(raw.get_channel_types(), stated, strict=True)
    ]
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
        units=units,
        types=tuple("" if kind == "misc" and kind in neural else kind for kind in kinds),
        aside=tuple(
            at for at, name in enumerate(raw.ch_names) if kinds[at] not in neural or name in raw.info["bads"]
        ),
    )


def _units(raw: Any, path: Path) -> list[tuple[str, float]]:
    """Each channel's unit as the file spells it, and what mne multiplies by for it.

    mne knows few spellings, takes an EDF channel with any other for volts, and keeps none of them.
    """
    if path.suffix.lower() == ".fif":
        stated = list(map(_fif_unit, raw.info["chs"]))
    elif path.suffix.lower() == ".vhdr":
        stated = _brainvision_units(raw, path)
    else:
        stated = _edf_units(raw, path)
    codes = (kind == "stim" for kind in raw.get_channel_types())
    return [("", 1.0) if is_code else unit for is_code, unit in zip(codes, stated, strict=True)]


def _brainvision_units(raw: Any, path: Path) -> list[tuple[str, float]]:
    text = path.read_bytes().decode("latin-1")
    section = text[max(0, text.lower().find("[channel infos]")) :].split("\n[")[0]
    found = dict(_BRAINVISION_UNIT.findall(section))
    channels = enumerate(raw.info["chs"], 1)
    return [(_unit(found.get(str(number), "")) or "µV", channel["range"]) for number, channel in channels]


def _edf_units(raw: Any, path: Path) -> list[tuple[str, float]]:
    """A header of 256 bytes ends in the count. Then come all labels (16), transducers (80) and units (8)."""
    with path.open("rb") as file:
        count = int(file.read(256)[-4:].rstrip(b"\0"))
        file.seek(256 + (16 + 80) * count)
        fields = [file.read(8).decode("latin-1") for _ in range(count)]
    header = raw._raw_extras[0]
    return [
        (_unit(fields[at]), float(scale)) for at, scale in zip(header["sel"], header["units"], strict=True)
    ]


def _fif_unit(channel: Any) -> tuple[str, float]:
    if channel["unit"] != mne.io.constants.FIFF.FIFF_UNIT_V:
        return "", 1.0
    if channel["unit_mul"]:
        return f"1e{int(channel['unit_mul'])} V", 1.0
    return ("µV", MICROVOLT_STEP) if channel["cal"] * channel["range"] == MICROVOLT_STEP else ("V", 1.0)


def _unit(field: str) -> str:
    """From bytes that were read as Latin-1, and may be UTF-8."""
    with suppress(UnicodeDecodeError):
        field = field.encode("latin-1").decode()
    return field.strip("\0 \r").removeprefix("n/a")


def _events(raw: Any, biosemi: bool) -> tuple[Events, ...]:
    rate_hz = float(raw.info["sfreq"])
    onsets_s = (raw.annotations.onset - raw.first_time).tolist()
    labels = [from_text(str(text)) for text in raw.annotations.description]
    markers = map(Marker, onsets_s, labels)
    cues = tuple(marker for marker in markers if not marker.label.startswith(LOG_PREFIX))
    events = [Events("annotations", cues, "notes", rate_hz)]
    if "stim" in raw.get_channel_types():
        # BioSemi keeps the amplifier's own status above the sixteen trigger bits.
        options = {"shortest_event": 1, "consecutive": True, "mask": 0xFFFF if biosemi else None}
        found = mne.find_events(raw, verbose="error", **options).tolist()
        codes = (Marker((sample - int(raw.first_samp)) / rate_hz, str(code)) for sample, _, code in found)
        events.append(Events("triggers", tuple(codes), "codes", rate_hz))
    return tuple(events)

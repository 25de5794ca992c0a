"""A BIDS dataset of one run. mne-bids lays it out, and the samples are then written in pieces."""

import csv
import json
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from bci_rt.config.bids_electrodes import tsv_rows
from bci_rt.storage.carried import carried_by
from bci_rt.storage.columns import as_text
from bci_rt.storage.export.bundle import Bundle
from bci_rt.storage.export.channel_types import MISC
from bci_rt.storage.export.fif import info_of
from bci_rt.storage.formats import require
from bci_rt.storage.formats.bids import CARRIED_KEY


def write(bundle: Bundle, path: Path) -> None:
    mne_bids = require("mne_bids", "bids")
    require("pybv", "bids")
    layout = bundle.recording.layout
    # mne-bids wants an electrode in every dataset, so counts are called one until it has finished.
    counts = [at for at, kind in enumerate(bundle.types) if kind == MISC and at not in layout.aside]
    info = info_of(bundle, ["seeg" if at in counts else kind for at, kind in enumerate(bundle.types)])
    for column in counts:
        info["chs"][column]["unit"] = mne.io.constants.FIFF.FIFF_UNIT_NONE
    task = re.search(r"(?:^|_)task-([a-zA-Z0-9]+)", Path(bundle.recording.source).name)
    place = mne_bids.BIDSPath(
        root=path,
        subject=re.sub("[^a-zA-Z0-9]", "", bundle.subject) or "01",
        task=task[1] if task else "bci",
        datatype="ieeg" if {"ecog", "seeg", "dbs"} & set(info.get_channel_types()) else "eeg",
    )
    head = mne.io.RawArray(np.zeros((len(info["chs"]), 2)), info, verbose="error")
    with warnings.catch_warnings():
        # They are about what no recording of ours can say: electrode positions, and the tracks' units.
        warnings.simplefilter("ignore")
        written = mne_bids.write_raw_bids(
            head, place, format="BrainVision", allow_preload=True, verbose="error"
        )
    header = Path(written.fpath)
    _write_samples(bundle, header)
    _write_events(bundle, header)
    _amend_sidecars(bundle, header, counts)
    if bundle.log:
        log = path / "sourcedata" / _beside(header, "log.tsv").name
        log.parent.mkdir()
        rows = ((line.time_s, line.kind, as_text(line.text)) for line in bundle.log)
        _write_table(log, ("onset", "kind", "text"), rows)


def _beside(header: Path, ending: str) -> Path:
    return header.with_name(f"{header.stem.rpartition('_')[0]}_{ending}")


def _write_samples(bundle: Bundle, header: Path) -> None:
    """Rows of float32 in steps of 1, so that a signal which is float32 already comes back bit for bit."""
    text = re.sub(r"^(Ch\d+=[^,]*,[^,]*,)[^,]+", r"\g<1>1", header.read_text("utf-8"), flags=re.MULTILINE)
    header.write_text(text, "utf-8")
    with header.with_suffix(".eeg").open("wb") as file:
        for start, stop in bundle.pieces():
            file.write(bundle.rows(start, stop).astype("<f4").tobytes())


def _write_events(bundle: Bundle, header: Path) -> None:
    if not bundle.markers:
        return
    codes = {label: code for code, label in enumerate(sorted({marker.label for marker in bundle.markers}), 1)}
    rows = [
        (time_s, 0, as_text(label) or "event", codes[label], bundle.sample_at(time_s))
        for time_s, label in bundle.markers
    ]
    _write_table(_beside(header, "events.tsv"), ("onset", "duration", "trial_type", "value", "sample"), rows)
    about = {"value": {"Description": "The marker's code"}, "sample": {"Description": "Counted from 0"}}
    _beside(header, "events.json").write_text(json.dumps(about, indent=4), "utf-8")
    before = len(re.findall(r"^Mk\d+=", header.with_suffix(".vmrk").read_text("utf-8"), re.MULTILINE))
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        for number, (*_, code, sample) in enumerate(rows, before + 1):
            file.write(f"Mk{number}=Stimulus,S{code:>3},{sample + 1},1,0\n")


def _amend_sidecars(bundle: Bundle, header: Path, counts: Sequence[int]) -> None:
    """mne-bids takes the maker of the format for that of the amplifier."""
    recording = bundle.recording
    sidecar = header.with_suffix(".json")
    about: dict[str, Any] = json.loads(sidecar.read_text("utf-8"))
    about["Manufacturer"] = bundle.manufacturer or "n/a"
    about["RecordingDuration"] = (recording.samples - 1) / recording.layout.rate_hz
    if carried := carried_by(recording):
        about[CARRIED_KEY] = carried
    if counts:
        about["SEEGChannelCount"] -= len(counts)
        about["MiscChannelCount"] += len(counts)
        channels = _beside(header, "channels.tsv")
        rows = tsv_rows(channels.read_text("utf-8-sig"))
        for column in counts:
            rows[column] |= {"type": "MISC", "description": "Counts or features"}
        _write_table(channels, list(rows[0]), (list(row.values()) for row in rows))
    sidecar.write_text(json.dumps(about, indent=4), "utf-8")


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """No cell holds a tab or begins with a quote, so none is quoted."""
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_NONE, quotechar=None)
        table.writerow(columns)
        table.writerows(rows)

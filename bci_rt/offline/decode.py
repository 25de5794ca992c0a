"""Running a model over a recording, into a table."""

import csv
import math
from pathlib import Path

from bci_rt.errors import InputError, shorten
from bci_rt.model.model import Model
from bci_rt.model.normaliser import Staleness
from bci_rt.model.pipeline import Pipeline
from bci_rt.recording import Recording
from bci_rt.storage.columns import as_text
from bci_rt.storage.writing import replacing
from bci_rt.training.dataset import Progress

_FIRST_COLUMNS = (b"pos_0", b"vel_0", b"speed", b"dir_0", b"acc_", b"label")


def write_decoded(
    model: Model,
    pipeline: Pipeline,
    recording: Recording,
    out: Path,
    progress: Progress,
    adapts: bool = False,
) -> tuple[int, list[str]]:
    """Write one CSV row for each step. Returns how many there were, and what was wrong with the signal."""
    _check_replaceable(out)
    steps = 0
    warnings: dict[str, str] = {}
    staleness = Staleness(pipeline)
    pipeline.watch(staleness.observe)
    with replacing(out) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(pipeline.columns)
        for rows in pipeline.follow(recording):
            for sample, *values in rows.tolist():
                if model.classes:
                    values = ["" if math.isnan(values[0]) else as_text(model.classes[int(values[0])])]
                table.writerow([int(sample), *values])
                steps += 1
            warnings = pipeline.warnings() | warnings
            progress("Decoding", pipeline.sample / recording.samples)
    if staleness.warning:
        remedy = "Adaptation corrects only in part." if adapts else "Decode with --set adapt.enabled=true."
        top_up = "Better, top the model up with new calibration: `bci-rt train --from MODEL`."
        warnings["stale"] = f"{staleness.warning} {remedy} {top_up}"
    conditions = zip(pipeline.channels, pipeline.quality, strict=True)
    if lost := [f"{name} ({quality})" for name, quality in conditions if quality in ("flat", "noisy")]:
        warnings["channels"] = f"Channels left out at the end: {shorten(lost)}."
    return steps, list(warnings.values())


def _check_replaceable(out: Path) -> None:
    if out.is_file():
        with out.open("rb") as file:
            head = file.read(16)
        if head and not head.startswith(tuple(b"sample," + column for column in _FIRST_COLUMNS)):
            raise InputError(f"{out} exists and is not decoded output, so it stays. Choose another --out.")

"""One table with a row for each sample."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci_rt.arrays import Array
from bci_rt.recording import Recording
from bci_rt.storage.carried import MARK, carried_by
from bci_rt.storage.columns import ASIDE_PREFIX, EVENT_SEPARATOR, as_text, is_aside
from bci_rt.storage.export.bundle import Bundle

_CELL_CHARACTERS = 30_000
"""A spreadsheet's cell holds little more."""


def write(bundle: Bundle, path: Path) -> None:
    layout = bundle.recording.layout
    names = [
        ASIDE_PREFIX + name if column in layout.aside and not is_aside(name) else as_text(name)
        for column, name in enumerate(layout.labels)
    ]
    events = _by_row(bundle, bundle.markers)
    log = [(line.time_s, f"{line.kind}: {line.text}") for line in bundle.log]
    notes = _by_row(bundle, _carried_notes(bundle.recording) + log)
    # Without a byte-order mark, Excel takes UTF-8 for the local code page. Other programs prefer none.
    plain = all(text.isascii() for text in (*names, *events.values(), *notes.values()))
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time_s", *names, *bundle.track_columns, "event", "note"])
        if bundle.units:
            table.writerow(["s", *bundle.units, *[""] * (len(bundle.track_columns) + 2)])
        for start, stop in bundle.pieces():
            parts = _cells(bundle.signal(start, stop)), _cells(bundle.track_rows(start, stop))
            table.writerows(
                [row / layout.rate_hz, *signal, *tracks, events.get(row), notes.get(row)]
                for row, signal, tracks in zip(range(start, stop), *parts, strict=True)
            )


def _carried_notes(recording: Recording) -> list[tuple[float, str]]:
    """What the export carries, as notes on its first rows."""
    # The axes' names alone are not worth a note in a table that is otherwise plain.
    unnamed = replace(recording, movement=recording.movement and replace(recording.movement, names=()))
    if not carried_by(unnamed):
        return []
    text = carried_by(recording)
    pieces = [text[at : at + _CELL_CHARACTERS] for at in range(0, len(text), _CELL_CHARACTERS)]
    return [(row / recording.layout.rate_hz, MARK + piece) for row, piece in enumerate(pieces)]


def _cells(values: Array) -> list[list[str]]:
    """The shortest text that reads back as the same number, and nothing for NaN."""
    cells: list[list[str]] = np.where(np.isnan(values), "", values.astype(str)).tolist()
    return cells


def _by_row(bundle: Bundle, timed: Iterable[tuple[float, str]]) -> dict[int, str]:
    rows = defaultdict(list)
    for time_s, text in timed:
        rows[bundle.sample_at(time_s)].append(as_text(text))
    return {row: EVENT_SEPARATOR.join(texts) for row, texts in rows.items()}

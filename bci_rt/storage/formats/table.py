"""CSV: one row a sample, under a row of names. Some names have a meaning; all other columns are channels."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.config.non_neural import kinds_of
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per, seconds_per, split_unit
from bci_rt.errors import InputError
from bci_rt.limits import MIN_RATE_HZ
from bci_rt.recording import Marker
from bci_rt.storage.carried import MARK
from bci_rt.storage.columns import EVENT_SEPARATOR, from_text, is_aside, split_movement
from bci_rt.storage.contents import Contents, Events, Stream, rows_of, scale_of
from bci_rt.storage.formats.cells import (
    Row,
    decimal_mark,
    find_encoding,
    is_missing,
    is_number,
    number_of,
    read_rows,
)
from bci_rt.storage.formats.clocks import Clock, is_clock_time, is_date, unit_of
from bci_rt.storage.formats.heading import HEAD_ROWS, Heading, filled, read_heading, time_column
from bci_rt.storage.guard import check_size
from bci_rt.storage.timeline import rate_of

_EVENTS = ("event", "events", "label", "marker", "markers", "event id")
_NOTES = ("note", "notes", "comment")
_IGNORED = (
    "",
    "index",
    "sample",
    "unnamed: 0",
    "decoded_label",
    "event date",
    "event duration",
    "sampling rate",
    *_NOTES,
)
_PLACEHOLDERS = ("reserved", "spare", "empty", "none", "nc", "n/a", "-")
_FEWEST_TICKS = 4
_LATEST_S = 1.0
_LATEST_SHARE = 0.05
"""How far a packet's stamp may lie behind those before it: so long, and so much of the whole table."""


@dataclass(frozen=True)
class _Columns:
    """What each column is."""

    names: list[str]
    channels: list[int]
    time: int | None = None
    time_unit: str = ""
    events: tuple[int, ...] = ()
    """Columns of labels. The first holds the events, unless `file.events` names another."""
    texts: tuple[int, ...] = ()
    """Columns of text that have no meaning here."""
    note: int | None = None


@dataclass
class _Body:
    """The rows, by column."""

    clock: Clock
    values: "array[float]" = field(default_factory=lambda: array("d"))
    times: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    labels: dict[int, list[tuple[int, str]]] = field(default_factory=dict)
    """For each column of text, the rows at which it changes, and to what."""


def load(path: Path, settings: FileSettings) -> Contents:
    encoding = find_encoding(path)
    with path.open(encoding=encoding, errors="replace") as file:
        mark = decimal_mark(read_rows(file))
        file.seek(0)
        lines = list(islice(file, HEAD_ROWS))
        file.seek(0)
        heading, rows = read_heading(lines, read_rows(file))
        columns = _classify(heading) if heading.names else _unnamed(heading.body[0])
        body = _read_body(rows, columns, mark)
    values = np.frombuffer(body.values).reshape(len(body.lines), len(columns.channels))
    times_s, notes = _times(body, columns, heading.rate_hz, settings.rate_hz)
    signal = _signal(heading, columns, values, times_s)
    events = tuple(_events(columns, body, column) for column in (*columns.events, *columns.texts))
    notes += _oddities(signal, values, encoding, settings.rate_hz)
    notes += tuple(
        f"{name!r} holds text and is ignored. If it is the events, name it in file.events."
        for name in (columns.names[at] for at in columns.texts)
        if name.casefold() != str(settings.events).casefold()
    )
    streams = split_movement(replace(signal, events=events))
    return Contents(format="CSV", streams=streams, carried=_carried(columns, body), notes=notes)


def _signal(heading: Heading, columns: _Columns, values: Floats, times_s: Floats | None) -> Stream:
    given = [columns.names[column] for column in columns.channels]
    names = _told_apart(given)
    units = _units(heading, columns, names)
    aside = [at for at, name in enumerate(given) if name.lower() in _PLACEHOLDERS]
    if heading.openbci:
        aside = [at for at, name in enumerate(names) if not name.startswith("EXG")]
    rate_hz = heading.rate_hz
    if not rate_hz and times_s is not None:
        rate_hz = rate_of(times_s) or None
    return Stream(
        name="neural",
        role="signal",
        channels=values.shape[1],
        samples=len(values),
        rate_hz=rate_hz,
        read=rows_of(values),
        names=names if heading.names else None,
        scale=scale_of(units),
        units=units,
        aside=tuple(aside),
        times=None if times_s is None else lambda stride: times_s[::stride],
    )


def _units(heading: Heading, columns: _Columns, names: tuple[str, ...]) -> tuple[str, ...]:
    """Each channel's: from the row of units, or else from its name, or else that of the whole table."""
    not_neural = kinds_of(names)
    units = []
    for at, column in enumerate(columns.channels):
        stated = heading.units[column].strip("-") if heading.units else ""
        unit = stated or split_unit(names[at])[1]
        # What is in brackets need not be a unit, as in `C3 (left)`.
        if heading.unit and at not in not_neural and not microvolts_per(unit):
            unit = heading.unit
        units.append(unit)
    return tuple(units)


def _carried(columns: _Columns, body: _Body) -> str:
    """What an export has put among the notes."""
    if columns.note is None:
        return ""
    notes = (note for _, cell in body.labels[columns.note] for note in cell.split(EVENT_SEPARATOR))
    return "".join(note.removeprefix(MARK) for note in notes if note.startswith(MARK))


def _unnamed(row: list[str]) -> _Columns:
    width = range(len(row))
    clocks = [at for at in width if is_clock_time(row[at])]
    channels = [at for at in width if at not in clocks and not is_date(row[at])]
    return _Columns(list(map(str, width)), channels, clocks[0] if clocks else None)


def _classify(heading: Heading) -> _Columns:
    names = heading.names
    folded = [name.lower() for name in names]
    cells = [
        [row[at] for row in heading.body if at < len(row) and not is_missing(row[at])]
        for at in range(len(names))
    ]
    clocks = {at: clock for at, name in enumerate(names) if (clock := time_column(name))}
    kinds = kinds_of(names)
    for at, column in enumerate(cells):
        # Whatever it is called, a column with the time of day in most rows is a clock.
        if at not in clocks and 2 * len(column) > len(heading.body) and all(map(is_clock_time, column)):
            clocks[at] = 2, ""
    dates = {at for at, column in enumerate(cells) if column and all(map(is_date, column))}
    time = min(clocks.keys() - dates, key=lambda at: (clocks[at][0], at), default=None)
    # A second clock that holds numbers stays a channel, and is set aside.
    dropped = {at for at, (rank, _) in clocks.items() if rank == 0 or not all(map(is_number, cells[at]))}
    events = [at for at, name in enumerate(folded) if name in _EVENTS][:1]
    special = {time, *events, *dropped, *dates}
    channels = [at for at, name in enumerate(folded) if at not in special and name not in _IGNORED]
    texts = [
        at
        for at in channels
        if _holds_text(cells[at], kinds.get(at) == "trigger" and not is_aside(names[at]))
    ]
    events += [at for at in texts if kinds.get(at) == "trigger"]
    return _Columns(
        names=names,
        channels=[at for at in channels if at not in texts],
        time=time,
        time_unit="" if time is None else heading.units[time].strip("-") or clocks[time][1],
        events=tuple(events),
        texts=tuple(at for at in texts if at not in events),
        note=folded.index("note") if "note" in folded else None,
    )


def _holds_text(cells: list[str], trigger: bool) -> bool:
    """By the filled cells of the first rows. A trigger may have none, or mix codes and words."""
    if trigger:
        return not cells or not all(map(is_number, cells))
    return bool(cells) and not any(is_number(cell) or cell[:1].isdigit() for cell in cells)


def _told_apart(given: list[str]) -> tuple[str, ...]:
    """A word such as `Other` may head many columns, which are then numbered. An electrode's name may not."""
    counts = Counter(given)
    seen = Counter[str]()
    names = []
    for name in given:
        seen[name] += 1
        if counts[name] > 1 and re.search(r"\d|z$", name) and not kinds_of([name]):
            raise InputError(f"Several columns are called {name!r}. Give each its own name.")
        names.append(from_text(name) if counts[name] == 1 else f"{name} {seen[name]}")
    return tuple(names)


def _read_body(rows: Iterator[Row], columns: _Columns, mark: str) -> _Body:
    texts = [*columns.events, *columns.texts]
    if columns.note is not None:
        texts.append(columns.note)
    body = _Body(Clock(mark), labels={column: [] for column in texts})
    for line, cells in rows:
        cells = _fitted(line, cells, columns)
        body.values.extend(_numbers(line, cells, columns, mark))
        check_size(8 * len(body.values), "The table")
        if columns.time is not None:
            body.times.append(_time(line, cells[columns.time], body.clock))
        for column, changes in body.labels.items():
            if not changes or cells[column] != changes[-1][1]:
                changes.append((len(body.lines), cells[column]))
        body.lines.append(line)
    return body


def _fitted(line: int, cells: list[str], columns: _Columns) -> list[str]:
    """Spreadsheets add and drop empty cells at the end of a row. Anything else would shift the columns."""
    width = len(columns.names)
    unnamed = any(cells[at] for at in range(1, min(width, len(cells))) if not columns.names[at])
    if any(cells[width:]) or unnamed or len(cells) <= max(columns.channels, default=0):
        raise InputError(
            f"Line {line} has {filled(cells)} values, which do not line up with the {width} columns. "
            "Mend or remove it; with decimal commas, separate columns by semicolons."
        )
    return cells + [""] * (width - len(cells))


def _numbers(line: int, cells: list[str], columns: _Columns, mark: str) -> list[float]:
    numbers = []
    for column in columns.channels:
        try:
            numbers.append(number_of(cells[column], mark))
        except ValueError:
            raise InputError(
                f"Line {line} has {cells[column]!r:.40} under {columns.names[column]!r}, which is no number "
                f"with the decimal mark {mark!r}. Mend it; text belongs under `event` or `note`."
            ) from None
    return numbers


def _time(line: int, cell: str, clock: Clock) -> float:
    try:
        return clock.read(cell)
    except ValueError:
        raise InputError(
            f"Line {line} has {cell!r:.40} as its time. Give a number or a time of day, or remove the line."
        ) from None


def _times(
    body: _Body, columns: _Columns, stated_hz: float | None, given_hz: float | None
) -> tuple[Floats | None, tuple[str, ...]]:
    """Seconds from the first row, if the table has times that can be used."""
    times = np.frombuffer(body.times)
    stamped = np.flatnonzero(~np.isnan(times))
    # A clock that ticks only once or twice in a long table gives no rate.
    if not len(stamped) or len(np.unique(times[stamped])) < min(_FEWEST_TICKS, len(times) / 2):
        return None, ()
    # Some loggers stamp only the first row of a packet.
    last_stamped = np.maximum(0, np.searchsorted(stamped, np.arange(len(times)), side="right") - 1)
    times = times[stamped[last_stamped]]
    unit_s = 1.0 if body.clock.in_seconds else seconds_per(columns.time_unit)
    times_s = (times - times[0]) * (unit_s or unit_of(times, given_hz or stated_hz))
    behind_s = np.maximum.accumulate(times_s) - times_s
    late = np.flatnonzero(behind_s > min(_LATEST_S, _LATEST_SHARE * np.ptp(times_s)))
    if len(late):
        problem = f"Line {body.lines[late[0]]} goes back in time by {behind_s[late[0]]:.3g} s"
        if given_hz:
            return None, (f"{problem}, so the times are ignored and the rows are taken as they stand.",)
        raise InputError(
            f"{problem}. If recordings were joined or the rows were sorted, split the file or undo that. "
            "If only the times are wrong, file.rate_hz takes the rows as they stand."
        )
    if not behind_s.any():
        return times_s, ()
    return times_s, (
        f"Its times step back by up to {1000 * behind_s.max():.3g} ms, as packets' stamps do. "
        "The rows are taken as they stand.",
    )


def _events(columns: _Columns, body: _Body, column: int) -> Events:
    """A label that fills a run of rows is one event."""
    changes = body.labels[column]
    rows = np.diff([*(row for row, _ in changes), len(body.lines)])
    blank = sum(count for count, (_, text) in zip(rows.tolist(), changes, strict=True) if not text)
    markers = (
        Marker(row, label.removeprefix("'"))
        for row, text in changes
        for label in text.split(EVENT_SEPARATOR)
        if label
    )
    return Events(
        name=columns.names[column],
        markers=tuple(markers),
        form="notes" if 2 * blank > len(body.lines) else "codes",
        rate_hz=1.0,
        default=column in columns.events[:1],
    )


def _oddities(signal: Stream, values: Floats, encoding: str, given_hz: float | None) -> tuple[str, ...]:
    notes = []
    if signal.channels > 4 * signal.samples:
        raise InputError(
            f"It has {signal.samples} rows and {signal.channels} columns, so it is probably transposed. "
            "Save one row a sample."
        )
    if encoding == "cp1252":
        notes.append(
            "It is not Unicode, and was read as Windows-1252. If names look wrong, save it as UTF-8."
        )
    if signal.rate_hz and signal.rate_hz <= 2 and not given_hz:
        notes.append(
            f"Its times give {signal.rate_hz:g} Hz. If they are milliseconds, name them `time_ms`; "
            "or set file.rate_hz."
        )
        if signal.rate_hz < MIN_RATE_HZ:
            raise InputError(notes[-1])
    aside = sorted({*split_movement(signal)[0].aside, *kinds_of(signal.names or ())})
    if missing := int(np.delete(np.isnan(values).sum(axis=0), aside).sum()):
        notes.append(f"{missing} of its values are missing, and are read as NaN.")
    return tuple(notes)

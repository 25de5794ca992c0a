"""What stands above a table's numbers: names, units, and titles or comments that state a rate."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from bci_rt.config.units import metres_per, microvolts_per, seconds_per, split_unit
from bci_rt.errors import InputError
from bci_rt.storage.formats.cells import Row, is_missing, is_number
from bci_rt.storage.formats.clocks import is_clock_time, is_date

HEAD_ROWS = 200
_LONGEST_TITLE = 500

_TIME = re.compile(
    r"(?:t|time|times|time[ _]?stamps?|seconds)"
    r"(?:[ _/]*(?P<unit>[mun\u00b5\u03bc]?s(?:ecs?)?|\w*seconds|millis|micros|min|minutes)"
    r"| in (?P<spelt>\w+)|: ?[\d.]+ ?hz)?"
)
_OTHER_TIME = re.compile(
    r"(?:(?:lsl|unix|epoch|device|host|system|local|utc|elapsed|relative|original|sample|date)[ _/]?)"
    r"(?:time|time[ _]?stamps?|ts)(?:[ _](?P<unit>[mun]?s))?|(?P<spelt>millis|micros|m?secs?|ms)"
    r"|elapsed|clock|x_value|zeit|temps|tiempo|tempo"
)
_RATE = re.compile(
    r"(?:\b(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|fs|srate|sfreq|fsample)|^\W*rate)"
    r"(?:_hz|\b)\W{0,3}(?:(?P<unit>k?hz)\W{0,3})?[\s\"',;:=]*(?P<number>\d+(?:[.,]\d+)?(?:e\+?\d+)?)"
    r"[\s\"',;]*(?P<after>k?hz)?|\btime: ?(?P<openvibe>\d+(?:\.\d+)?) ?hz",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\bunits?[\s\"',;:=]+([^\s\"',;]+)|\bin (\w*volts|[mun\u00b5\u03bc]v)\b", re.IGNORECASE)
_OPENBCI_CHANNELS = re.compile(r"Number of channels = (\d+)")


@dataclass(frozen=True)
class Heading:
    """`names` and `units` have one entry for each column, or none."""

    names: list[str]
    units: list[str]
    body: list[list[str]]
    """The first rows of numbers."""
    rate_hz: float | None = None
    unit: str = ""
    """The voltage of every channel that states no unit of its own."""
    openbci: bool = False


def time_column(name: str) -> tuple[int, str] | None:
    """For a column of times, how plainly its name says so (0 is best) and the unit that it gives."""
    bare, unit = split_unit(name.lower())
    for rank, pattern in enumerate((_TIME, _OTHER_TIME)):
        if match := pattern.fullmatch(bare):
            return rank, unit or match["unit"] or match["spelt"] or ""
    return None


def read_heading(lines: Sequence[str], rows: Iterator[Row]) -> tuple[Heading, Iterator[Row]]:
    """From a file's first lines and all its rows, the heading and the rows of numbers."""
    head = list(islice(rows, HEAD_ROWS))
    table = [cells for _, cells in head]
    names, units, first = _find_names(table)
    above = [line[:_LONGEST_TITLE] for line in lines[: head[first][0] - 1]]
    stated = (match[1] or match[2] for line in above for match in _UNIT.finditer(line))
    heading = Heading(
        names=list(map(_unquoted, names)),
        units=[unit.strip("'") for unit in [*units, *[""] * len(names)][: len(names)]],
        body=table[first:],
        rate_hz=next(filter(None, map(_rate_in, above)), None),
        unit=next((unit for unit in stated if microvolts_per(unit)), ""),
    )
    if above and "OpenBCI" in above[0]:
        heading = _of_openbci(heading, "".join(above))
    return heading, chain(head[first:], rows)


def _unquoted(name: str) -> str:
    return name[1:-1] if len(name) > 2 and name[0] == name[-1] == "'" else name


def _find_names(table: list[list[str]]) -> tuple[list[str], list[str], int]:
    """The names and the units, if any, and the first row of numbers. Titles are passed over."""
    body = [
        at for at, cells in enumerate(table) if not _is_wording(cells) and (at or not _is_numbering(cells))
    ]
    if not body:
        raise InputError("It holds no rows of numbers. Save one row a sample and one column a channel.")
    middle = body[len(body) // 2]
    wordings = [
        at for at in range(middle) if at not in body and 2 * filled(table[at]) > filled(table[middle])
    ]
    if not wordings:
        return [], [], next(at for at in body if at == middle or 2 * len(table[at]) > len(table[middle]))
    # Names differ from one another, as a title's blanks and a row of types do not.
    top = max(wordings, key=lambda at: (not _is_units(table[at]), len(set(table[at]) - {""})))
    first = top + 1
    while first < body[-1] and table[first] != table[top] and not any(map(is_number, table[first])):
        # A dash is the unit of what has none.
        if first in body and set(table[first]) - {"", "-"}:
            break
        first += 1
    around = list(range(top + 1, first))
    if top - 1 in wordings:
        around.append(top - 1)
    units = next((table[at] for at in around if any(map(_is_unit, table[at]))), [])
    return table[top], units, first


def filled(cells: list[str]) -> int:
    """How many are not blank."""
    return sum(map(bool, cells))


def _is_unit(cell: str) -> bool:
    return any(size_of(cell.strip("'")) for size_of in (microvolts_per, seconds_per, metres_per))


def _is_units(cells: list[str]) -> bool:
    return 2 * sum(map(_is_unit, cells)) > filled(cells)


def _is_wording(cells: list[str]) -> bool:
    """Whether a row is mostly text, or names a clock and then numbered channels."""
    numbers = sum(is_number(cell) or is_clock_time(cell) or is_date(cell) for cell in cells)
    words = sum(not is_missing(cell) for cell in cells) - numbers
    return words > numbers or time_column(cells[0]) is not None


def _is_numbering(cells: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2…"""
    named = cells if cells[0] else cells[1:]
    return len(cells) > 2 and named == [str(at) for at in range(len(named))]


def _rate_in(line: str) -> float | None:
    if not (match := _RATE.search(line)):
        return None
    kilo = (match["unit"] or match["after"] or "").lower() == "khz"
    text = match["number"] or match["openvibe"]
    grouped = not kilo and re.fullmatch(r"\d+,\d{3}", text)  # as in 30,000 Hz, and unlike 1,024 kHz
    number = float(text.replace(",", "" if grouped else "."))
    return (1000 * number if kilo else number) or None


def _of_openbci(heading: Heading, above: str) -> Heading:
    """Before version 5 it names no columns: a count, the channels in microvolts, the rest, and times."""
    names = heading.names
    if not names:
        row = heading.body[0]
        times = 2 if len(row) > 2 and is_clock_time(row[-2]) else 1
        stated = _OPENBCI_CHANNELS.search(above)
        # Where it is not stated, all are channels but the count, the times and three of the accelerometer.
        channels = int(stated[1]) if stated else len(row) - times - 4
        others = (
            f"EXG Channel {at}" if at < channels else f"Aux {at - channels}"
            for at in range(len(row) - times - 1)
        )
        names = ["Sample Index", *others, *["Timestamp (Formatted)", "Timestamp"][-times:]]
    units = ["µV" if name.startswith("EXG") else "" for name in names]
    return replace(heading, names=names, units=units, unit="", openbci=True)

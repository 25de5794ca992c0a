"""Delimited text as people and spreadsheets save it: from bytes to rows of cells, and cells to numbers."""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from bci_rt.config.text import encoding_of
from bci_rt.errors import InputError

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_DELIMITERS = "\t;|, "
_SNIFFED_LINES = 200
_PIECE_BYTES = 2**20
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
_INVISIBLE = "\0 \t\u00a0\ufeff\u200b\x1a"
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<separator>[ ',.])\d{3}(?P<more>\1\d{3})*(?P<fraction>(?!\1)[.,]\d*)?"
)
"""A number with its thousands set apart."""


def find_encoding(path: Path) -> str:
    """The encoding that the file marks, or else UTF-8 if it is that, or else Windows' Western code page."""
    with path.open("rb") as file:
        head = file.read(4)
        if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise InputError("It is a spreadsheet's own file under another name. Save it as CSV.")
        encoding = encoding_of(head)
        decoder = codecs.getincrementaldecoder(encoding)()
        file.seek(0)
        try:
            while piece := file.read(_PIECE_BYTES):
                decoder.decode(piece)
        except UnicodeDecodeError:
            return "cp1252"
    return encoding


def read_rows(file: TextIO) -> Iterator[Row]:
    """Every row that is neither blank nor a comment, split at whichever delimiter the file uses."""
    head = list(islice(file, _SNIFFED_LINES))
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(head, candidate))
    file.seek(0)
    return _split(file, delimiter)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(
        (line.rstrip(" \r\n") + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    comment = None
    begun = False
    for row in reader:
        cells = [cell.strip(_INVISIBLE) for cell in row]
        if cells and cells[0].startswith(("#", "%")) and not _SPREADSHEET_ERROR.fullmatch(cells[0]):
            names = [cells[0].lstrip("#% "), *cells[1:]]
            comment = reader.line_num, names[1:] if delimiter == " " and not names[0] else names
        elif any(cells):
            # numpy.savetxt writes the names as a comment, right above the numbers.
            if comment and not begun and len(comment[1]) == len(cells) and all(map(is_number, cells)):
                yield comment
            begun = True
            yield reader.line_num, cells


def _fit(lines: list[str], delimiter: str) -> tuple[float, bool]:
    """How much of the text a delimiter turns into numbers in rows of one width, and whether it splits any."""
    try:
        rows = [cells for _, cells in _split(lines, delimiter)]
    except csv.Error:
        return 0, False
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if delimiter == " " and width < 2:
        return 0, False
    regular = [cells for cells in rows if len(cells) == width]
    numeric = sum(len(cell) + 1 for cells in regular for cell in cells if is_number(cell))
    return numeric + len(regular), width > 1


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    try:
        number_of(cell, None)
    except ValueError:
        return False
    return not is_missing(cell)


def number_of(cell: str, mark: str | None) -> float:
    """A cell's value under a decimal mark: NaN if it is missing, and ValueError if it is text."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = cell.translate(_TYPOGRAPHY).removeprefix("'")
    if is_missing(text):
        return math.nan
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped["separator"] != mark:
        text = text.replace(grouped["separator"], "")
    other_mark = "," if mark == "." else "."
    if "_" in text or (mark and other_mark in text):
        raise ValueError(cell)
    return float(text.replace(",", "."))


def decimal_mark(rows: Iterable[Row]) -> str:
    """The mark that the numbers use. `1,234` alone could mean either, and is refused."""
    doubtful = None
    for line, cells in rows:
        for cell in cells:
            marks = [mark for mark in cell if mark in ".,"]
            if not marks or not is_number(cell):
                continue
            grouped = _GROUPED.fullmatch(cell.translate(_TYPOGRAPHY))
            if not grouped or grouped["fraction"]:
                return marks[-1]
            if grouped["more"]:
                return "," if marks[0] == "." else "."
            if marks[0] == "," and not doubtful:
                doubtful = line, cell
    if doubtful:
        raise InputError(
            f"Line {doubtful[0]} has {doubtful[1]!r}, whose comma could mark decimals or thousands. "
            "Save the numbers with a decimal point and no grouping."
        )
    return "."

"""The report's plots as files of their own, each beside a table of the numbers that it shows."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from bci_rt.analysis.report.drawing import SHADED, Point
from bci_rt.analysis.report.parts import Part, Picture, Table
from bci_rt.errors import BciError, InputError, suggest
from bci_rt.storage.columns import as_text
from bci_rt.storage.writing import replacing

_FORMATS = ("svg", "pdf")
_INDEX = "figures.csv"
_COLUMNS = ("panel", "x_label", "y_label", "series", "name", "x", "y", "value")
_EDITABLE_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}


def folder_for(page: Path, kind: str) -> Path:
    """Where a page's figures go. Only the figures of an earlier report may be replaced."""
    if kind not in _FORMATS:
        raise InputError(f"--figures {kind!r} is not a format. {suggest(kind, _FORMATS)}")
    folder = page.with_name(f"{page.stem}-figures")
    empty = not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
    if not empty and not (folder / _INDEX).is_file():
        raise InputError(f"{folder} exists and holds no report's figures, so it stays. Choose another --out.")
    return folder


def save_figures(sections: Mapping[str, Sequence[Part]], folder: Path, kind: str) -> None:
    """Each plot as `kind` and as CSV, each table as CSV, and an index with their captions."""
    parts = [
        (heading, part) for heading, own in sections.items() for part in own if not isinstance(part, str)
    ]
    names = [
        f"{at:02d}-{re.sub('[^a-z]+', '-', heading.lower())}" for at, (heading, _) in enumerate(parts, 1)
    ]
    index = ((name, heading, part.caption) for name, (heading, part) in zip(names, parts, strict=True))
    try:
        for earlier in _earlier(folder):
            earlier.unlink(missing_ok=True)
        _write_table(folder / _INDEX, ("file", "section", "caption"), index)
        for name, (_, part) in zip(names, parts, strict=True):
            _save(part, folder / name, kind)
    except OSError as error:
        raise BciError(
            f"Cannot write in {folder}: {error.strerror}. Close its files, or change --out."
        ) from None


def _earlier(folder: Path) -> list[Path]:
    """The files that the index of an earlier report lists. Any other is the user's."""
    index = (folder / _INDEX).read_text("utf-8", "replace") if (folder / _INDEX).is_file() else ""
    listed = re.findall(r"^\d{2,}-[a-z-]+(?=,)", index, re.MULTILINE)
    return [folder / f"{name}.{kind}" for name in listed for kind in (*_FORMATS, "csv")]


def _save(part: Picture | Table, stem: Path, kind: str) -> None:
    if isinstance(part, Table):
        rows = ([_plain(str(cell)) for cell in row] for row in part.rows)
        _write_table(stem.with_suffix(".csv"), part.columns, rows)
        return
    with mpl.rc_context(_EDITABLE_TEXT), replacing(stem.with_suffix(f".{kind}")) as draft:
        part.figure.savefig(draft, format=kind)
    _write_table(stem.with_suffix(".csv"), _COLUMNS, _numbers(part.figure))


def _plain(cell: str) -> str:
    """The page has a proper minus sign, and a dash for what is missing."""
    return "" if cell == "–" else re.sub(r"^−(?=\d)", "-", cell)


def _write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return as_text(value)
        is_nan = value != value
        return "" if is_nan else value

    # The byte-order mark is what makes Excel read it as UTF-8.
    with (
        replacing(path) as draft,
        draft.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(cell, columns))
        table.writerows(map(cell, row) for row in rows)


def _numbers(figure: Figure) -> Iterator[Sequence[object]]:
    """One row for each point, bar, cell and electrode, read from the plot itself so that the two agree."""
    for number, axes in enumerate(figure.axes, 1):
        panel = axes.get_title() or axes.get_title("left") or str(number)
        about = panel, axes.get_xlabel(), axes.get_ylabel()
        points = SHADED.get(axes) or (point for kind in (_lines, _bars, _shades) for point in kind(axes))
        yield from ((*about, *point) for point in points)


def _lines(axes: Axes) -> Iterator[Point]:
    """A rule across the plot, as at chance, has only an x or a y."""
    for number, line in enumerate(axes.lines, 1):
        label = str(line.get_label())
        points = np.asarray(line.get_xydata()).tolist()
        series = f"line {number}" if label.startswith("_child") else label
        if line.get_transform() is axes.get_yaxis_transform():
            yield series, "", "", points[0][1], ""
        elif line.get_transform() is axes.get_xaxis_transform():
            yield series, "", points[0][0], "", ""
        else:
            yield from ((series, "", x, y, "") for x, y in points)


def _bars(axes: Axes) -> Iterator[Point]:
    for bars in (each for each in axes.containers if isinstance(each, BarContainer)):
        upright = bars.orientation == "vertical"
        categories = _categories(axes.xaxis if upright else axes.yaxis)
        for bar in bars.patches:
            place = round(float(bar.get_center()[0 if upright else 1]), 9)
            x, y = (place, float(bar.get_height())) if upright else (float(bar.get_width()), place)
            label = str(bar.get_label())
            yield "bars", categories.get(place, "") if label == "_nolegend_" else label, x, y, ""


def _categories(axis: Axis) -> dict[float, str]:
    names = (text.get_text() for text in axis.get_ticklabels()) if axis.have_units() else ()
    return dict(zip(map(float, axis.get_ticklocs()), names, strict=False))


def _shades(axes: Axes) -> Iterator[Point]:
    """The outline of each shaded band."""
    for shade in axes.collections:
        for path in shade.get_paths() if isinstance(shade, PolyCollection) else ():
            yield from (("shade", "", x, y, "") for x, y in np.asarray(path.vertices).tolist())

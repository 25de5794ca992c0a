"""The plots' common look, and the kinds of plot that several sections use."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from bci_rt.analysis.quality import SignalQuality
from bci_rt.analysis.report.parts import Picture, number
from bci_rt.arrays import Array, Bools, Floats, Ints

INK = "#1d2430"
GREY = "#9aa4b2"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7a7a2c", "#555555")
"""The first six are Okabe and Ito's, which colour-blind people can tell apart."""
BLUE, RED = COLOURS[:2]

_WIDTH_IN = 9.6
_DPI = 160
_POINTS_AN_INCH = 72
_MOST_LABELS = 128
"""A map of more electrodes does not name them."""
_MOST_CELLS = 16
"""A table with more rows or columns shows only its shades."""
_DARK = 0.6
"""From this fraction of the scale on, text on a shade is white."""
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # names come from files, and may hold dollar signs
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.xmargin": 0.02,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
} | dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK)

Point = tuple[str, str, object, object, object]
"""Its series, its name, its x and y, and for a cell or an electrode its value."""
SHADED: WeakKeyDictionary[Axes, list[Point]] = WeakKeyDictionary()
"""The numbers of each plot that holds only colours, from which they cannot be read back."""


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def panels(
    count: int, height_in: float, columns: int | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page. `height_in` is that of each row."""
    columns = columns or count
    rows = math.ceil(count / columns)
    figure = Figure((_WIDTH_IN, height_in * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.set_axis_off()
    return figure, axes[:count]


def picture(figure: Figure, caption: str) -> Picture:
    """The figure, ready for the page."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(base64.b64encode(file.getvalue()).decode(), caption, figure)


def short(name: str, most: int = 18) -> str:
    """A name that fits beside a plot."""
    return name if len(name) <= most else name[: most - 1] + "…"


def cells(
    axes: Axes,
    values: Array,
    rows: Sequence[str],
    columns: Sequence[str],
    form: str,
    strong: Bools | None = None,
) -> None:
    """A table of shaded numbers. Those that are not `strong` are grey on white."""
    strong = np.isfinite(values) if strong is None else strong
    top = max(1.0, float(np.nan_to_num(values).max()))
    axes.imshow(np.where(strong, values, np.nan), cmap="Blues", vmin=0, vmax=top, aspect="auto")
    SHADED[axes] = [(rows[y], columns[x], x, y, float(value)) for (y, x), value in np.ndenumerate(values)]
    slanted = sum(len(short(name)) for name in columns) > 70
    axes.set_xticks(range(len(columns)), [short(name) for name in columns], rotation=90 if slanted else 0)
    axes.set_yticks(range(len(rows)), [short(name) for name in rows])
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    if max(values.shape) <= _MOST_CELLS:
        for (row, column), value in np.ndenumerate(values):
            on_shade = "white" if value > _DARK * top else INK
            colour = on_shade if strong[row, column] else GREY
            axes.text(column, row, number(float(value), form), ha="center", va="center", color=colour)


def electrode_maps(
    quality: SignalQuality,
    channels: Ints,
    maps: Sequence[tuple[str, Floats]],
    label: str,
    ringed: Sequence[Bools] = (),
    top: float = 1.0,
) -> Figure:
    """Titled maps of values for `channels`, on one scale, which is two-sided if any value is negative."""
    positions = quality.positions_mm
    columns = min(4, max(2, len(maps)))
    apart = np.asarray(KDTree(positions).query(positions, 2)[0])[:, 1]
    pitch = float(np.median(apart)) if 0 < np.median(apart) < np.inf else 1.0
    low, high = positions.min(axis=0) - 0.6 * pitch, positions.max(axis=0) + 0.6 * pitch
    width_mm, height_mm = high - low
    shape = float(np.clip(height_mm / width_mm, 0.35, 1))
    side_in = min(0.86 * _WIDTH_IN / columns, 0.6 * width_mm / pitch)
    figure, all_axes = panels(len(maps), max(1.6, shape * side_in + 0.35), min(columns, len(maps)))
    signed = any((values < 0).any() for _, values in maps)
    scale = mpl.cm.ScalarMappable(mpl.colors.Normalize(-top * signed, top), "RdBu_r" if signed else "Blues")
    for index, (axes, (title, values)) in enumerate(zip(all_axes, maps, strict=True)):
        rings = ringed[index] if ringed else np.zeros(len(values), bool)
        discs = EllipseCollection(0.9 * pitch, 0.9 * pitch, 0, units="xy", offsets=positions[channels])
        discs.set(facecolor=scale.to_rgba(values), edgecolor=np.where(rings, INK, "#d5dae1").tolist())
        discs.set(offset_transform=axes.transData, linewidth=np.where(rings, 1.3, 0.6))
        axes.add_collection(discs)
        SHADED[axes] = [
            ("ringed" if ring else "", quality.names[channel], float(x), float(y), float(value))
            for channel, (x, y), value, ring in zip(channels, positions[channels], values, rings, strict=True)
        ]
        axes.plot(*np.delete(positions, channels, axis=0).T, "x", color=RED, markersize=7)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", title=title)
        axes.set_axis_off()
        if columns == 2 and len(positions) <= _MOST_LABELS:
            disc_pt = _POINTS_AN_INCH * side_in * pitch / width_mm
            _name_discs(axes, quality, channels, abs(values) > _DARK * top, disc_pt)
    figure.colorbar(scale, ax=all_axes, label=label, shrink=0.8, aspect=25).outline.set_visible(False)
    return figure


def _name_discs(axes: Axes, quality: SignalQuality, channels: Ints, dark: Bools, disc_pt: float) -> None:
    """A long name keeps its ends, where names tend to differ."""
    for channel, on_dark in zip(channels.tolist(), dark, strict=True):
        name = quality.names[channel].rstrip(".")
        text = name if len(name) <= 5 else f"{name[:2]}…{name[-2:]}"
        colour = "white" if on_dark else INK
        x, y = quality.positions_mm[channel]
        axes.text(x, y, text, ha="center", va="center", color=colour, fontsize=min(7, disc_pt / 4.5))

"""Where the electrodes lie, for maps and for the simulator."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from bci_rt.arrays import Floats
from bci_rt.config.base import ChannelList, Settings
from bci_rt.config.bids_electrodes import read_bids_electrodes
from bci_rt.config.catalogue import locate
from bci_rt.config.loading import validate
from bci_rt.config.text import read_toml
from bci_rt.errors import InputError, shorten
from bci_rt.limits import MAX_CHANNELS
from bci_rt.recording import Layout

Count = Annotated[int, Field(ge=1, le=128)]
_USUAL_PITCH_MM = 10.0
_GAP_SITES = 2
"""The empty sites between two grids."""
_CELLS_A_SITE = 4
"""The most cells that a map may have for each electrode."""
_MOST_SNAPPED = 1024
"""Moving more electrodes than this to their nearest cells would take too long."""


class Electrodes(Settings):
    """An electrode layout: equal grids side by side, or a list of places."""

    rows: Count = 1
    """Rows of each grid. Channels run along the top row first, from the left."""
    columns: Count = 1
    """Columns of each grid."""
    pitch_mm: float = Field(_USUAL_PITCH_MM, gt=0, le=1000)
    """The distance between neighbours."""
    arrays: int = Field(1, ge=1, le=64)
    """How many such grids there are."""
    omit: tuple[int, ...] = ()
    """Sites of each grid, counted from 0, that have no channel."""
    positions_mm: tuple[tuple[float, float], ...] = Field((), max_length=MAX_CHANNELS)
    """Each channel's [x, y], in place of a grid."""
    channels: ChannelList = ()
    """Each site's channel, by name or by position counted from 0. Unset, the neural channels in order."""

    @model_validator(mode="after")
    def _omits_sites(self) -> Self:
        if any(not 0 <= site < self.rows * self.columns for site in self.omit):
            raise ValueError(f"omits a site outside the grid. Use 0 to {self.rows * self.columns - 1}.")
        if self.channels and len(set(self.channels)) != (sites := len(self.positions())):
            raise ValueError(f"has {sites} sites. Give each a channel of its own in `channels`.")
        return self

    def positions(self) -> Floats:
        """Channels × (x, y) in millimetres, y up."""
        if self.positions_mm:
            return np.array(self.positions_mm)
        row, column = np.divmod(np.delete(np.arange(self.rows * self.columns), self.omit), self.columns)
        grid = np.column_stack([column, self.rows - 1 - row])
        shifts = [np.array([array * (self.columns + _GAP_SITES), 0]) for array in range(self.arrays)]
        return np.asarray(np.concatenate([grid + shift for shift in shifts]) * self.pitch_mm)


def read_electrodes(name: str) -> Electrodes:
    """The layout of this name, or in this file: TOML, or the `electrodes.tsv` of a BIDS dataset."""
    path = locate("electrodes", name)
    table = read_bids_electrodes(path) if path.suffix.lower() == ".tsv" else read_toml(path)
    return validate(Electrodes, table, str(path))


def electrode_positions(
    name: str | None, channels: int, pitch_mm: float = _USUAL_PITCH_MM, arrays: int = 1
) -> Floats:
    """Channels × (x, y) in millimetres: a layout's sites in order, or else square grids."""
    if name is None:
        each = math.ceil(channels / arrays)
        columns = math.ceil(math.sqrt(each))
        rows = math.ceil(each / columns)
        spare = tuple(range(each, rows * columns))
        grids = Electrodes(rows=rows, columns=columns, pitch_mm=pitch_mm, arrays=arrays, omit=spare)
        return grids.positions()[:channels]
    electrodes = read_electrodes(name)
    sites = electrodes.positions()
    if electrodes.channels:
        sites = sites[:channels]
    _check_count(name, len(sites), channels)
    return _with_rest(dict(enumerate(sites)), range(channels))


def place_channels(name: str | None, layout: Layout, arrays: int = 1) -> tuple[Floats, list[str]]:
    """Where each neural channel lies, and the names of those that the electrode layout does not cover.

    Those are set out in rows below the others.
    """
    neural = sorted(set(range(layout.channels)) - set(layout.aside))
    if name is None:
        return electrode_positions(None, len(neural), arrays=arrays), []
    electrodes = read_electrodes(name)
    sites = electrodes.positions()
    if electrodes.channels:
        columns = _columns_of(electrodes.channels, layout)
    else:
        _check_count(name, len(sites), layout.channels)
        # With more sites than neural channels, the layout also counts those that are set aside.
        columns = neural if len(sites) <= len(neural) else list(range(layout.channels))
    known = {column: site for column, site in zip(columns, sites, strict=False) if column in neural}
    if not known:
        raise InputError(
            f"The electrode layout {name!r} has {shorten(electrodes.channels, 4)}, but the signal has "
            f"{shorten(layout.labels, 4)}. Give them the same names, or choose another signal.electrodes."
        )
    return _with_rest(known, neural), [layout.labels[column] for column in neural if column not in known]


def grid_cells(positions: Floats) -> list[tuple[int, int]]:
    """A row and a column for each place. Places that lie on no grid get the nearest free cells of one."""
    x, y = positions.T
    rows, columns = (np.unique(axis.round(3), return_inverse=True)[1] for axis in (-y, x))
    cells = list(zip(rows.tolist(), columns.tolist(), strict=True))
    most = _CELLS_A_SITE * len(cells)
    is_grid = (rows.max() + 1) * (columns.max() + 1) <= most and len(set(cells)) == len(cells)
    if is_grid or len(cells) > _MOST_SNAPPED:
        return cells
    return _nearest_cells(positions)


def _nearest_cells(positions: Floats) -> list[tuple[int, int]]:
    """A cell of its own for each place, such that the sum of the squared distances is least."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    x, y = positions.T
    places = np.column_stack([y.max() - y, x - x.min()])
    size = np.maximum(places.max(axis=0), places.max() / len(places) + 1e-9)
    smallest_mm = math.sqrt(size.prod() / (_CELLS_A_SITE * len(places)))
    largest_mm = math.sqrt(size.prod() / len(places))
    cell_mm = min(max(_pitch(positions), smallest_mm), largest_mm)
    free = np.argwhere(np.ones(np.ceil(size / cell_mm).astype(int) + 1))
    nearest = linear_sum_assignment(cdist(places / cell_mm, free, "sqeuclidean"))[1]
    return [(row, column) for row, column in free[nearest].tolist()]


def _check_count(name: str, sites: int, channels: int) -> None:
    if sites > channels:
        raise InputError(
            f"The electrode layout {name!r} has {sites} electrodes, but the signal has {channels}. "
            "Name each one's channel in the layout's `channels`, or choose another signal.electrodes."
        )


def _columns_of(channels: Sequence[int | str], layout: Layout) -> list[int]:
    """Each channel's column, or −1 where the signal lacks it."""
    exact = {label: column for column, label in enumerate(layout.labels)}
    folded = {label.strip(". ").casefold(): column for label, column in exact.items()}
    return [
        channel if isinstance(channel, int) else exact.get(channel, folded.get(channel.casefold(), -1))
        for channel in channels
    ]


def _pitch(sites: Floats) -> float:
    """The median distance from a site to its nearest neighbour, judged from about 64 of the sites."""
    some = sites[:: max(1, len(sites) // 64)]
    apart = np.linalg.norm(some[:, None] - sites, axis=2)
    nearest = float(np.median(np.where(apart > 0, apart, np.inf).min(axis=1)))
    return nearest if math.isfinite(nearest) else _USUAL_PITCH_MM


def _with_rest(known: Mapping[int, Floats], columns: Sequence[int]) -> Floats:
    """A place for each of the columns, with those that have none in rows below the others."""
    sites = np.array(list(known.values()))
    rest = [column for column in columns if column not in known]
    pitch_mm = _pitch(sites)
    width = max(round(np.ptp(sites[:, 0]) / pitch_mm) + 1, math.ceil(math.sqrt(len(rest))))
    row, along = np.divmod(np.arange(len(rest)), width)
    below = sites.min(axis=0) + pitch_mm * np.column_stack([along, -_GAP_SITES - row])
    places = {**known, **dict(zip(rest, below, strict=True))}
    return np.array([places[column] for column in columns])

"""Where the electrodes lie, for maps and for the simulator."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from bci_rt.arrays import Floats
from bci_rt.config.base import Settings
from bci_rt.config.catalogue import locate
from bci_rt.config.loading import validate
from bci_rt.config.text import read_toml
from bci_rt.errors import InputError
from bci_rt.limits import MAX_CHANNELS

Count = Annotated[int, Field(ge=1, le=128)]
_GAP_SITES = 2


class Electrodes(Settings):
    """An electrode layout: equal grids side by side, or a list of places."""

    rows: Count = 1
    """Rows of each grid. Channels run along the top row first, from the left."""
    columns: Count = 1
    """Columns of each grid."""
    pitch_mm: float = Field(10.0, gt=0, le=1000)
    """The distance between neighbours."""
    arrays: int = Field(1, ge=1, le=64)
    """How many such grids there are."""
    omit: tuple[int, ...] = ()
    """Sites of each grid, counted from 0, that have no channel."""
    positions_mm: tuple[tuple[float, float], ...] = Field((), max_length=MAX_CHANNELS)
    """Each channel's [x, y], in place of a grid."""

    @model_validator(mode="after")
    def _omits_sites(self) -> Self:
        if any(not 0 <= site < self.rows * self.columns for site in self.omit):
            raise ValueError(f"omits a site outside the grid. Use 0 to {self.rows * self.columns - 1}.")
        return self

    def positions(self) -> Floats:
        """Channels × (x, y) in millimetres, y up."""
        if self.positions_mm:
            return np.array(self.positions_mm)
        row, column = np.divmod(np.delete(np.arange(self.rows * self.columns), self.omit), self.columns)
        grid = np.column_stack([column, self.rows - 1 - row])
        shifts = [np.array([array * (self.columns + _GAP_SITES), 0]) for array in range(self.arrays)]
        return np.asarray(np.concatenate([grid + shift for shift in shifts]) * self.pitch_mm)


def electrode_positions(name: str | None, channels: int, pitch_mm: float = 10.0, arrays: int = 1) -> Floats:
    """Channels × (x, y) in millimetres from a layout's name or file, or else on square grids."""
    if name is None:
        each = math.ceil(channels / arrays)
        columns = math.ceil(math.sqrt(each))
        rows = math.ceil(each / columns)
        spare = tuple(range(each, rows * columns))
        grids = Electrodes(rows=rows, columns=columns, pitch_mm=pitch_mm, arrays=arrays, omit=spare)
        return grids.positions()[:channels]
    path = locate("electrodes", name)
    positions = validate(Electrodes, read_toml(path), str(path)).positions()
    if len(positions) != channels:
        raise InputError(
            f"The electrode layout {name!r} has {len(positions)} electrodes, but the signal has {channels}. "
            "Choose another signal.electrodes."
        )
    return positions

"""The `electrodes.tsv` of a BIDS dataset as an electrode layout."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.config.text import read_text
from bci_rt.errors import InputError

_UNIT = re.compile(r'"i?EEGCoordinateUnits"\s*:\s*"(m|cm|mm)"')
_MILLIMETRES_PER = {"m": 1000.0, "cm": 10.0, "mm": 1.0}


def tsv_rows(text: str) -> list[dict[str, str]]:
    """The rows of a BIDS table, under its columns' names in lower case."""
    table = csv.DictReader(io.StringIO(text, newline=None), delimiter="\t", restval="n/a")
    return [{key.strip().lower(): value.strip() for key, value in row.items() if key} for row in table]


def read_bids_electrodes(path: Path) -> dict[str, Any]:
    """The `channels` and `positions_mm` of the electrodes whose place is known."""
    try:
        places = {row["name"]: _place(row) for row in tsv_rows(read_text(path))}
    except InputError:
        raise
    except (KeyError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is no BIDS table of electrodes ({error!s:.80}). "
            "It needs the columns name, x and y between tabs, with numbers or n/a."
        ) from None
    known = {name: place for name, place in places.items() if all(map(math.isfinite, place))}
    if not known:
        raise InputError(f"{path} gives no electrode a place. Fill it in, or unset signal.electrodes.")
    positions_mm = flattened(np.array(list(known.values()))) * _millimetres_per_unit(path)
    return {"channels": list(known), "positions_mm": positions_mm.tolist()}


def flattened(places: Floats) -> Floats:
    """Places × (x, y, z) as places × 2 in the same unit, on their least-squares plane.

    Within the plane they are turned to match the two axes that lie most nearly in it, which is an orthogonal
    Procrustes problem. Places that share a coordinate just lose it.
    """
    extent = np.ptp(places, axis=0)
    if len(places) < 3 or not extent.all():
        last_of_the_narrowest = 2 - extent[::-1].argmin()
        return np.delete(places, last_of_the_narrowest, axis=1)
    centred = places - places.mean(axis=0)
    *plane, normal = np.linalg.svd(centred, full_matrices=False)[2]
    left, _, right = np.linalg.svd(np.delete(plane, abs(normal).argmax(), axis=1))
    return np.asarray(centred @ np.transpose(plane) @ left @ right)


def _place(row: dict[str, str]) -> list[float]:
    """A place on a photograph has no z."""
    cells = row["x"], row["y"], row.get("z", "n/a")
    x, y, z = (math.nan if cell.lower() in ("", "n/a") else float(cell.replace(",", ".")) for cell in cells)
    return [x, y, 0.0 if math.isnan(z) else z]


def _millimetres_per_unit(path: Path) -> float:
    system = path.with_name(path.name.removesuffix("electrodes.tsv") + "coordsystem.json")
    unit = _UNIT.search(read_text(system)) if system.is_file() else None
    return _MILLIMETRES_PER[unit[1]] if unit else 1.0

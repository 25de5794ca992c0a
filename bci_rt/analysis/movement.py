"""Which bands and electrodes carry the movement, and how far ahead of it."""

from dataclasses import dataclass

import numpy as np

from bci_rt.analysis.parallel import Workers
from bci_rt.analysis.regression import held_out_r, weight_sizes
from bci_rt.analysis.statistics import CHANCE_QUANTILE, discoveries, p_values, surrogates
from bci_rt.analysis.survey import Survey
from bci_rt.arrays import Array, Bools, Floats
from bci_rt.decoders.variables import VARIABLES, Variable

STEERING: tuple[Variable, ...] = ("velocity", "speed")
"""The variables that drive a cursor, which get the closer look."""
LEAST_R = 0.1
"""A long recording makes even less than this significant, such as what a common reference spreads."""

_LONGEST_LEAD_S = 0.6


@dataclass(frozen=True)
class Tested:
    """Held-out scores against chance. The arrays have one shape."""

    score: Floats
    chance: Floats
    """The 95th percentile of the scores that chance gives."""
    significant: Bools

    @property
    def found(self) -> Floats:
        """The scores, with 0 for those that are not significant."""
        return np.where(self.significant, self.score, 0.0)


@dataclass(frozen=True)
class Carriers:
    """Where and when the signal holds the movement."""

    bands: Tested
    """Bands × all six variables, with no lead."""
    leads_s: Floats
    by_lead: Floats
    """Leads × bands × `STEERING`."""
    lead_s: float | None
    """How far the best band runs ahead of the movement; None if no band is significant."""
    electrodes: Tested
    """Channels × `STEERING`, from all of a channel's bands at that lead."""
    weights: Floats
    """`STEERING` × bands × channels."""
    by_axis: Tested | None
    """Bands × the axes of velocity, with no lead. None where the movement keeps to a plane."""

    @property
    def steering(self) -> Floats:
        """Bands × `STEERING`: r where it is significant, and otherwise 0."""
        return _steering(self.bands)


def find_carriers(survey: Survey, workers: Workers) -> Carriers:
    """Bands are tested before any lead is chosen, since the best of many leads would pass on noise."""
    rows = survey.rows
    x = survey.before(rows, 0.0)
    targets = [survey.target(name, rows) for name in VARIABLES]
    bands = _test("Testing bands", x, targets, survey.row_s, workers)
    velocity = survey.target("velocity", rows)
    by_axis = None
    if velocity.shape[1] > 2:
        by_axis = _test("Testing axes", x, list(velocity.T[..., None]), survey.row_s, workers)

    reach = max(1, round(_LONGEST_LEAD_S / survey.row_s))
    leads_s = np.arange(-reach, reach + 1, dtype=np.float64) * survey.row_s
    by_lead = np.array(workers.map("Scanning lags", _at_lead, [(survey, lead_s) for lead_s in leads_s]))
    lead_s = None
    found = _steering(bands)
    if found.any():
        band, variable = np.unravel_index(found.argmax(), found.shape)
        lead_s = _peak(leads_s, by_lead[:, band, variable])

    x = survey.before(rows, lead_s or 0.0)
    targets = [survey.target(name, rows) for name in STEERING]
    electrodes = _test("Testing electrodes", x.transpose(0, 2, 1), targets, survey.row_s, workers)
    weights = np.array([weight_sizes(x, y) for y in targets])
    return Carriers(bands, leads_s, by_lead, lead_s, electrodes, weights, by_axis)


def _steering(bands: Tested) -> Floats:
    return bands.found[:, [VARIABLES.index(name) for name in STEERING]]


def _test(what: str, x: Array, targets: list[Array], row_s: float, workers: Workers) -> Tested:
    """Groups × targets, from `x` of rows × groups × predictors and targets of rows × axes."""
    r = np.stack(workers.map(what, _with_surrogates, [(x, y, row_s) for y in targets]), axis=2)
    real, null = r[0], r[1:]
    significant = discoveries(p_values(real, null)) & (real >= LEAST_R)
    return Tested(real, np.quantile(null, CHANCE_QUANTILE, axis=0), significant)


def _with_surrogates(x: Array, y: Array, row_s: float) -> Floats:
    """(1 + surrogates) × groups: the r with the real movement, and then with each of its surrogates.

    Randomising the movement's phases unties it from the signal as randomising the signal's would, and all
    can then share one fit.
    """
    return held_out_r(x, np.stack([y, *surrogates(y)], axis=1), row_s).T


def _at_lead(survey: Survey, lead_s: float) -> Floats:
    rows = survey.rows
    x = survey.before(rows, lead_s)
    return np.hstack([held_out_r(x, survey.target(name, rows)[:, None], survey.row_s) for name in STEERING])


def _peak(x: Floats, y: Floats) -> float:
    """The `x`, evenly spaced, at the top of the parabola through the highest `y` and its neighbours."""
    top = int(y.argmax())
    if top in (0, len(y) - 1):
        return float(x[top])
    before, at, after = y[top - 1 : top + 2]
    return float(x[top] + (x[1] - x[0]) * (after - before) / (2 * (2 * at - before - after)))

"""Following a running pipeline's features with no labels: to rescale them, or to say that they have moved."""

from math import ceil, log

import numpy as np

from bci_rt.arrays import Floats
from bci_rt.dsp import adaptive
from bci_rt.dsp.design import rate_of
from bci_rt.model.drift import Drift, drift_between
from bci_rt.model.pipeline import Pipeline
from bci_rt.model.standardiser import TIGHT_LIMIT_SD

_TURN_S = 3.0
"""The two halves of the data take turns this long."""
_RESCALE_EVERY_S = 0.5
_SETTLED_S = 10.0
_ORDINARY_CHANGE = log(2)
_STALE_HALF_LIFE_S = 60.0
_STALE_SHARED = 1.0
_STALE_OWN = 0.4
_STALE_SPREAD = 0.4
"""A row's shared shift, the upper quartile of the rest, both in SDs; and the median log ratio of spreads."""
_HINT_S = 6.0
_SURE_S = 15.0
"""Between these, a change must be twice as large to count."""


class DriftMeter:
    """Running means and variances of the features. At first all steps so far count alike."""

    def __init__(self, pipeline: Pipeline, half_life_s: float) -> None:
        standardiser = pipeline.standardiser
        self._step_s = pipeline.step_s
        self.trained = standardiser.scaling.copy()
        self._sums = np.zeros((2, 3, *standardiser.z.shape))
        keep = 1 - rate_of(half_life_s / 2, self._step_s)
        step = keep, standardiser.z, standardiser.known, standardiser.scaling, self.trained
        self._tallies = [adaptive.tally.bind(*step, half) for half in self._sums]
        self._turn = ceil(min(_TURN_S, half_life_s or _TURN_S) / self._step_s)
        self.steps = 0

    def observe(self) -> None:
        """Take in the pipeline's newest step."""
        self._tallies[self.steps // self._turn % 2]()
        self.steps += 1

    def drift(self) -> Drift:
        counts, totals, squares = self._sums.swapaxes(0, 1)
        measured = (counts > self._turn / 2).all(axis=0)
        counts = np.maximum(counts, 1)
        means = totals / counts
        seconds = 2 * float(counts.max()) * self._step_s
        return drift_between(means, squares / counts - means**2, measured, seconds)


class Normaliser:
    """Keeps the pipeline's standard scores at a spread of 1, and with `means_too` at a mean of 0."""

    def __init__(self, pipeline: Pipeline, half_life_s: float, means_too: bool) -> None:
        self._meter = DriftMeter(pipeline, half_life_s) if half_life_s else None
        self._standardiser = pipeline.standardiser
        self._means_too = means_too
        self._every = ceil(_RESCALE_EVERY_S / pipeline.step_s)
        self._settled = ceil(_SETTLED_S / pipeline.step_s)

    def learn(self) -> None:
        """Take in the pipeline's newest step."""
        if (meter := self._meter) is None:
            return
        meter.observe()
        if meter.steps % self._every == 0:
            drift = meter.drift()
            drift = drift._replace(shift=drift.shift * self._means_too, log_spread=_damping_outliers(drift))
            self._standardiser.scaling[...] = drift.applied_to(meter.trained)
        if meter.steps == self._settled:
            # Features that are kept in scale can be told from artefacts, also where the model has no guard.
            np.minimum(self._standardiser.limit, TIGHT_LIMIT_SD, out=self._standardiser.limit)


def _damping_outliers(drift: Drift) -> Floats:
    """Log spreads that scale a feature down where it has changed far more than its row.

    Such an electrode has more likely lost or gained a neuron than changed its gain.
    """
    log_spread = drift.log_spread.copy()
    for row, known in zip(log_spread, drift.measured, strict=True):
        if known.any():
            row[known] += np.maximum(abs(row[known] - np.median(row[known])) - _ORDINARY_CHANGE, 0) ** 2
    return log_spread


class Staleness:
    """Tells whether the features still look like those that the model was trained on."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._meter = DriftMeter(pipeline, _STALE_HALF_LIFE_S)
        self._standardiser = pipeline.standardiser
        self._step_s = pipeline.step_s
        self._every = ceil(_TURN_S / pipeline.step_s)
        self.warning: str | None = None
        """What has changed, from the time that much has."""

    @property
    def seen_s(self) -> float:
        return self._meter.steps * self._step_s

    def observe(self) -> None:
        """Take in the pipeline's newest step."""
        if self.warning:
            return
        self._meter.observe()
        if self._meter.steps % self._every == 0 and self.seen_s >= _HINT_S:
            self.warning = self._judge(margin=1 if self.seen_s >= _SURE_S else 2)

    def _judge(self, margin: float) -> str | None:
        drift = self._meter.drift()
        standardiser = self._standardiser
        # An electrode's offset is new each day, and says nothing of the brain.
        shifts = (drift.shift + standardiser.shift) * ~standardiser.offset_rows[:, None]
        for shift, log_spread, known in zip(shifts, drift.log_spread, drift.measured, strict=True):
            if not known.any():
                continue
            shared = np.median(shift[known])
            spread = np.median(abs(log_spread[known]))
            own = np.quantile(abs(shift[known] - shared), 0.75)
            changes = []
            if max(abs(shared) / _STALE_SHARED, own / _STALE_OWN) > margin:
                moved_sd = np.quantile(abs(shift[known]), 0.75)
                changes.append(f"a quarter have moved by {moved_sd:.1f} SD or more")
            if spread / _STALE_SPREAD > margin:
                changes.append(f"half have changed in spread by a factor of {np.exp(spread):.1f} or more")
            if changes:
                return f"The model is stale. Of the features that it was trained on, {' and '.join(changes)}."
        return None

"""What training measures of the features themselves: scaling, resting levels, and what channels share."""

from itertools import pairwise, starmap

import numpy as np
import scipy

from bci_rt.arrays import Array, Bools, Floats
from bci_rt.decoders.base import TrainingSet
from bci_rt.dsp.factors import MOST_FACTORS, fit_loadings
from bci_rt.dsp.fitting import add_moments, longest_still
from bci_rt.dsp.scaling import STILL_SD
from bci_rt.model.standardiser import FeatureStats
from bci_rt.training.dataset import Dataset

_MOST_STEPS = 3000
"""Enough for a quantile or a covariance."""
_NORMAL_SPAN = 3.29
"""From the 5th to the 95th percentile of a normal distribution, in standard deviations."""
_ALIGNED_S = 20.0
_AROUND_TRIALS_S = 5.0
_BATCH_S = 4.0
_FEWEST_BATCHES = 8
_MOST_LOADINGS = 2**21
_LEAST_PATIENCE_S = 1.0
_PATIENCE_RUNS = 2


def measure_scaling(values: Array, usable: Bools) -> Floats:
    """Rows × (mean, 1 / SD) × channels, over the usable steps. A constant feature gets a factor of 0."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    usable = np.ascontiguousarray(usable)

    def moments_about(centre: Floats) -> Floats:
        sums = np.zeros((3, len(centre)))
        add_moments.bind(flat, usable, centre, sums)()
        return np.asarray(sums[1:] / np.maximum(sums[0], 1))

    mean = moments_about(np.zeros(flat.shape[1]))[0]
    spread = np.sqrt(moments_about(mean)[1])
    return np.stack([part.reshape(values.shape[1:]) for part in (mean, _factor(spread, mean))], axis=1)


def robust_scaling(values: Array, usable: Bools) -> Floats:
    """Like `measure_scaling`, from quantiles, which a few wild steps do not move."""
    ordered = np.ascontiguousarray(np.moveaxis(values[_some_of(usable)], 0, -1))
    ordered.sort()
    last = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    places = (last * np.array([0.05, 0.5, 0.95])).astype(int)
    quantiles = np.nan_to_num(np.take_along_axis(ordered, places, axis=-1)).astype(np.float64)
    low, middle, high = np.moveaxis(quantiles, -1, 0)
    return np.stack([middle, _factor((high - low) / _NORMAL_SPAN, middle)], axis=1)


def _factor(spread: Floats, mean: Floats) -> Floats:
    return np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-7 * abs(mean))


def _some_of(usable: Bools) -> Array:
    steps = np.flatnonzero(usable)
    return steps[:: len(steps) // _MOST_STEPS + 1]


def aligned(data: Dataset, usable: Bools) -> Array:
    """The features, with the electrode offsets of each unbroken stretch moved to those of the last.

    A stretch too short to tell its offsets from its signal, or one that lacks a class, stays as it is.
    So does everything where baselines do not follow.
    """
    stretches = starmap(slice, pairwise([*np.flatnonzero(data.restarts), len(usable)]))
    spans = [span for span in stretches if _has_own_baseline(data, usable, span)]
    if not data.recipe.signal.baseline_s or len(spans) < 2 or not data.keeps_offset.any():
        return data.values
    values = data.values.copy()
    means = [measure_scaling(values[span], usable[span])[:, 0] for span in spans]
    for span, mean in zip(spans, means, strict=True):
        values[span] -= (mean - means[-1]) * data.keeps_offset[:, None]
    return values


def _has_own_baseline(data: Dataset, usable: Bools, span: slice) -> bool:
    inside = (span.start <= data.trials.last_steps) & (data.trials.last_steps < span.stop)
    every_class = len(set(data.trials.labels[inside].tolist())) == len(data.classes)
    return bool(every_class and usable[span].sum() * data.step_s >= _ALIGNED_S)


def measure_stats(data: Dataset, training: TrainingSet) -> FeatureStats:
    """What the recipe's baselines and its filling of lost channels need."""
    cleaning = data.recipe.signal
    return FeatureStats(
        levels=_levels(data, training) if cleaning.baseline_s else None,
        independent_s=_independent_s(data, training) if cleaning.baseline_s else None,
        loadings=_loadings(training) if cleaning.fill_lost else None,
        patience=measure_patience(data, training) if cleaning.fill_lost else None,
    )


def _levels(data: Dataset, training: TrainingSet) -> Floats:
    """Where the standard scores lie on the whole while the subject works, and where they lie at rest.

    The resting level is the intercept of a regression on what the subject did, so calibration needs no rest.
    A class decoder is scaled to its trials, but a baseline also sees the time between them.
    """
    if data.classes:
        return measure_scaling(training.z, _at_work(data, training))[None, :, 0].copy()
    usable = training.usable
    movement = training.behaviour()[usable]
    centred = movement - movement.mean(axis=0)
    weights = np.zeros(len(usable), np.float32)
    weights[usable] = -movement.mean(axis=0) @ np.linalg.pinv(centred, 1e-3)
    resting = (weights @ training.flat).reshape(training.z.shape[1:])
    return np.stack([np.zeros_like(resting), resting]).astype(np.float64)


def _at_work(data: Dataset, training: TrainingSet) -> Bools:
    """The steps that were trained on, and for a class decoder those between its trials too."""
    if not data.classes:
        return training.usable
    near = scipy.ndimage.maximum_filter1d(training.usable, 2 * round(_AROUND_TRIALS_S / data.step_s) + 1)
    return np.asarray(near & data.warm)


def _independent_s(data: Dataset, training: TrainingSet) -> Floats:
    """By the method of batch means."""
    steps = np.flatnonzero(_at_work(data, training))
    count = min(len(steps), max(_FEWEST_BATCHES, round(len(steps) * data.step_s / _BATCH_S)))
    means = np.array([training.z[batch].mean(axis=0) for batch in np.array_split(steps, count)], np.float64)
    varying = np.maximum((training.scaling[:, 1] > 0).sum(axis=1), 1)
    return np.asarray(means.var(axis=0, ddof=1).sum(axis=1) / varying * len(steps) * data.step_s / count)


def _loadings(training: TrainingSet) -> Floats:
    z = training.z[_some_of(training.usable)]
    rows, channels = z.shape[1:]
    factors = max(1, min(MOST_FACTORS, channels // 2, _MOST_LOADINGS // (rows * channels)))
    loadings = np.stack([fit_loadings(z[:, row], factors) for row in range(rows)])
    return np.asarray(loadings * (training.scaling[:, 1:] > 0))


def measure_patience(data: Dataset, training: TrainingSet) -> Floats:
    """Twice the longest that each feature stood still in training: a slow unit is not a silent one."""
    values = np.ascontiguousarray(data.values).reshape(len(data.values), -1)
    factors = training.scaling[:, 1].astype(np.float32).ravel()
    runs, longest = np.zeros((2, len(factors)), np.int32)
    longest_still.bind(values, np.flatnonzero(training.usable), factors, STILL_SD, runs, longest)()
    return np.maximum(_PATIENCE_RUNS * longest.reshape(training.z.shape[1:]), _LEAST_PATIENCE_S / data.step_s)

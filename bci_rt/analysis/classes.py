"""What a class decoder's accuracy depends on: the band, the electrode, the moment and the amount of data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import KFold, cross_val_predict

from bci_rt.analysis.evaluation import class_scores, contiguous_splits, run_splits
from bci_rt.analysis.movement import Tested
from bci_rt.analysis.parallel import Workers
from bci_rt.analysis.statistics import CHANCE_QUANTILE, discoveries, standardised
from bci_rt.analysis.survey import Survey
from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.dsp.quality import GOOD
from bci_rt.errors import InputError
from bci_rt.training.dataset import Dataset
from bci_rt.training.scoring import Split

FOLDS = 3
"""For each point of a curve, since every fold is a whole fit."""
_MOMENTS = 9
"""The points of the curve over time."""
_SIZES = 5
"""The points of the curves over channels and over trials."""
_FEWEST_CHANNELS = 2
_FEWEST_TRIALS = 3
_FEWEST_TO_TEST = 5
"""Trials of each class, which is also the number of folds in which a band is tested."""
_SHRINKAGE = 0.3


@dataclass(frozen=True)
class ClassCarriers:
    """From each band's mean over a trial's window."""

    bands: Tested
    """The accuracy of shrinkage LDA on each band."""
    electrodes: Tested
    """Bands × channels: the share of variance in rank that the class explains."""


@dataclass(frozen=True)
class Curve:
    """Held-out scores as one thing varies. NaN where there is none."""

    x: Floats
    accuracy: Floats
    circular: Floats
    """The circular correlation of the decoded and the true direction."""


def find_class_carriers(survey: Survey, workers: Workers) -> ClassCarriers:
    """Trials are far enough apart to count as independent, so the textbook tests apply."""
    trials = survey.trials
    windows = [slice(last + 1 - trials.window, last + 1) for last in trials.last_steps]
    keep = np.array([survey.known[window].mean() > 0.5 for window in windows], bool)
    labels = np.unique(trials.labels[keep], return_inverse=True)[1]
    counts = np.bincount(labels)
    if len(counts) < 2 or counts.min() < _FEWEST_TO_TEST:
        raise InputError(f"It needs {_FEWEST_TO_TEST} usable trials of each class.")
    x = np.array([survey.values[window].mean(axis=0, dtype=np.float64) for window in windows])[keep]
    return ClassCarriers(_test_bands(x, labels, workers), _test_electrodes(x, labels))


def _test_bands(x: Floats, labels: Ints, workers: Workers) -> Tested:
    """A binomial test against always guessing the commonest class. `x` is trials × bands × channels."""
    tasks = [(x[:, band], labels) for band in range(x.shape[1])]
    correct = np.array(workers.map("Testing bands", _count_correct, tasks))
    guess = np.bincount(labels).max() / len(x)
    chance = np.full(len(correct), stats.binom.ppf(CHANCE_QUANTILE, len(x), guess) / len(x))
    p = special.bdtrc(correct - 1, len(x), guess)
    return Tested(correct / len(x), chance, discoveries(p))


def _test_electrodes(x: Floats, labels: Ints) -> Tested:
    """The Kruskal–Wallis test, whose H is the score times (trials − 1). `x` is trials × bands × channels."""
    counts = np.bincount(labels)
    ranks = standardised(stats.rankdata(x, axis=0))
    means = np.array([ranks[labels == label].mean(axis=0) for label in range(len(counts))])
    share = np.average(means**2, axis=0, weights=counts)
    null = stats.chi2(len(counts) - 1, scale=1 / (len(x) - 1))
    return Tested(share, np.full_like(share, null.ppf(CHANCE_QUANTILE)), discoveries(null.sf(share)))


def _count_correct(x: Floats, labels: Ints) -> int:
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=_SHRINKAGE)
    return int((cross_val_predict(lda, x, labels, cv=KFold(_FEWEST_TO_TEST)) == labels).sum())


def over_time(data: Dataset, offset_s: float, workers: Workers) -> Curve:
    """With the window ending at each of several times after the event, from the event itself to the next."""
    trials = data.trials
    usual = trials.window + round(offset_s / data.step_s)
    spacing = int(np.median(np.diff(trials.last_steps)))
    span = np.linspace(min(0, usual), max(usual, min(spacing, usual + trials.window)), _MOMENTS)
    ends = np.round(span).astype(np.int64)
    ends[abs(ends - usual).argmin()] = usual
    ends = np.unique(ends)
    points = workers.map("Scanning the trial", _moved, [(data, int(end) - usual) for end in ends])
    return Curve(ends.astype(np.float64) * data.step_s, *np.transpose(points))


def against_channels(data: Dataset, workers: Workers) -> Curve:
    """With ever more of the good channels, in a random order."""
    order = np.random.default_rng(0).permutation(np.flatnonzero(data.channel_stats.verdicts == GOOD))
    counts = _sizes(_FEWEST_CHANNELS, len(order))
    points = workers.map("Fewer channels", _fewer_channels, [(data, order[:count]) for count in counts])
    return Curve(np.array(counts, float), *np.transpose(points))


def against_trials(data: Dataset, workers: Workers) -> Curve:
    """With ever more training trials of each class, drawn at random, and the same tests."""
    counts = _sizes(_FEWEST_TRIALS, np.bincount(data.trials.labels).min() * (FOLDS - 1) // FOLDS)
    points = workers.map("Fewer trials", _fewer_trials, [(data, count) for count in counts])
    return Curve(np.array(counts, float), *np.transpose(points))


def _sizes(fewest: int, most: int) -> list[int]:
    return sorted({round(size) for size in np.geomspace(fewest, max(fewest, most), _SIZES)})


def _moved(data: Dataset, steps: int) -> tuple[float, float]:
    last = data.trials.last_steps + steps
    inside = (last >= data.trials.window - 1) & (last < len(data.values))
    trials = replace(data.trials, last_steps=last[inside], labels=data.trials.labels[inside])
    return _point(replace(data, trials=trials))


def _fewer_channels(data: Dataset, channels: Ints) -> tuple[float, float]:
    return _point(replace(data, values=data.values.take(np.sort(channels), axis=2)))


def _fewer_trials(data: Dataset, count: int) -> tuple[float, float]:
    splits = contiguous_splits(data, FOLDS)
    return _point(data, [(_thinned(data, train, count), test) for train, test in splits])


def _thinned(data: Dataset, train: Bools, count: int) -> Bools:
    """The training steps of at most `count` trials of each class."""
    trials = data.trials
    rng = np.random.default_rng(0)
    kept = np.zeros_like(train)
    whole = train[trials.last_steps] & train[trials.last_steps + 1 - trials.window]
    for label in range(len(data.classes)):
        for last in rng.permutation(trials.last_steps[whole & (trials.labels == label)])[:count]:
            kept[last + 1 - trials.window : last + 1] = True
    return kept & train


def _point(data: Dataset, splits: Sequence[Split] = ()) -> tuple[float, float]:
    """The held-out accuracy and circular correlation."""
    try:
        evaluation = run_splits(data, splits or contiguous_splits(data, FOLDS))
    except InputError:  # too few trials or channels at this point of the curve
        return np.nan, np.nan
    circular = class_scores(evaluation.data, evaluation.output)["circular_correlation"]
    return evaluation.headline(), np.nan if circular is None else circular

"""How well a recipe decodes data that it was not fitted to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_rt.analysis.parallel import ALONE, Workers
from bci_rt.analysis.statistics import circular_correlation
from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.errors import InputError
from bci_rt.recording import Recording
from bci_rt.settings import Config, Recipe
from bci_rt.training.dataset import Dataset, extract
from bci_rt.training.scoring import Evaluation, Split, better_than_chance, folds_of, only, run_split, score


def scores_of(result: Evaluation) -> dict[str, Any]:
    """Over all tests together, and under `folds` for each."""
    data, output = result.data, result.output
    folds = [(only(data, test.steps), test.fitted) for test in result.tests]
    better = better_than_chance(data, output)
    return {
        **score(data, output),
        **(class_scores(data, output) if data.classes else {"delay_s": result.delay_s}),
        "above_chance": bool(better),
        "better_than_chance": better,
        "held": result.held(),
        "warnings": list(data.warnings),
        "folds": [{**score(part, output), "fitted": text} for part, text in folds if len(part.scored)],
    }


def evaluate(
    config: Config,
    recordings: Sequence[Recording],
    test: Sequence[Recording] = (),
    folds: int = 5,
    gap_s: float = 1.0,
    workers: Workers = ALONE,
) -> Evaluation:
    """Fit to `recordings` and score on `test`, or without any, cross-validate on `recordings`."""
    data = extract(Recipe.of(config), recordings, config.signal.exclude, workers.progress, test=test)
    if not test:
        return run_splits(data, contiguous_splits(data, folds, gap_s), workers)
    train = step_mask(data, slice(data.spans[len(recordings)].start))
    if train[data.scored].all():
        raise InputError(
            f"{test[0].source} holds no movement or whole trial to score. Choose another --test."
        )
    return run_splits(data, [(train, ~train)], workers)


def across_recordings(data: Dataset, workers: Workers = ALONE) -> Floats:
    """The main score of a fit to each recording (rows) on each other one (columns), or NaN."""
    return np.array(workers.map("Across recordings", _from_one, [(data, span) for span in data.spans]))


def _from_one(data: Dataset, span: slice) -> list[float]:
    train = step_mask(data, span)
    try:
        evaluation = run_splits(data, [(train, ~train)])
    except InputError:  # this one alone holds too little to fit
        return [np.nan] * len(data.spans)
    return [evaluation.headline(step_mask(data, other)) for other in data.spans]


def step_mask(data: Dataset, steps: slice) -> Bools:
    """True at these steps."""
    mask = np.zeros(len(data.values), bool)
    mask[steps] = True
    return mask


def contiguous_splits(data: Dataset, folds: int = 5, gap_s: float = 1.0) -> list[Split]:
    """The folds of a cross-validation."""
    if len(data.scored) < folds:
        what = "whole trials" if data.classes else "steps with movement"
        raise InputError(
            f"There are {len(data.scored)} {what}, too few for {folds} folds. Record for longer."
        )
    return folds_of(data, folds, gap_s)


def run_splits(data: Dataset, splits: Sequence[Split], workers: Workers = ALONE) -> Evaluation:
    return Evaluation.of(data, workers.map("Fitting and testing", run_split, [(data, *s) for s in splits]))


def class_scores(data: Dataset, output: Floats) -> dict[str, Any]:
    """`confusion` has a row for each true class. `chance` is what always guessing the commonest gets."""
    decided = output[data.trials.last_steps, 0]
    known = np.isfinite(decided)
    truth = data.trials.labels[known]
    guesses = decided[known].astype(np.int64)
    count = len(data.classes)
    return {
        "chance": float(np.bincount(data.trials.labels).max() / len(decided)),
        "classes": list(data.classes),
        "confusion": np.bincount(truth * count + guesses, minlength=count**2).reshape(count, count).tolist(),
        "undecided": int((~known).sum()),
        "circular_correlation": circular_correlation(_angles(truth, count), _angles(guesses, count)),
    }


def _angles(labels: Ints, classes: int) -> Floats:
    """In radians, with the classes evenly spaced around the circle."""
    return np.asarray(2 * np.pi * labels / classes, np.float64)

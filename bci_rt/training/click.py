"""Fitting the click decoder: a linear score that stands far above its noise soon after a click begins."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.decoders.base import TrainingSet
from bci_rt.decoders.folds import row_stride
from bci_rt.decoders.laguerre import Bank
from bci_rt.decoders.ridge import Equations, Ridge
from bci_rt.decoders.system import System
from bci_rt.dsp import guard, steering
from bci_rt.errors import InputError
from bci_rt.model.control import ClickDecoder
from bci_rt.model.model import Model
from bci_rt.training.calibration import RUN_IN_S, runs_of
from bci_rt.training.dataset import Dataset
from bci_rt.training.scoring import folds_of

_FEWEST_CLICKS = 8
_FOUND_WITHIN_S = 0.5
_SOON_S = 0.9 * _FOUND_WITHIN_S
_BEFORE_S = 0.25
_AFTER_S = 0.7
"""Around a click the subject may be making it already, or still."""
_SPANS_S = (0.06, 0.12, 0.25, 0.5)
_SHIFTS_S = (0.0, 0.1, 0.2)
"""How late the subject may answer a cue."""
_PENALTIES = (0.03, 0.3, 3.0)
_NOISE_SDS = 3.9
"""A smooth Gaussian score crosses so many of its SDs about once in ten minutes."""
_AMPLE_MARGIN = 1.6
_INTO_MARGIN = 0.4
"""How far the threshold lies from the top of the noise towards a weak click."""
_LEAST_FOUND = 0.7
_MOST_FALSE_PER_MIN = 4.0
_NO_CLICKS = "Clicks are not decoded well enough, so a session selects by dwell."


class _Choice(NamedTuple):
    margin: float
    bank: Bank
    equations: Equations
    penalty: float
    shift: int
    held_out: Floats


def with_click(model: Model, data: Dataset, training: TrainingSet, refractory_s: float) -> Model:
    """The model with a click decoder, or with a warning on why there is none."""
    try:
        click, facts = fit_click(data, training, refractory_s)
    except InputError as error:
        problem = f"There is no click decoder, so selection is by dwell. {error}"
        return replace(model, summary=f"{model.summary} {problem}", warnings=(*model.warnings, problem))
    summary = "Clicks: {found:.0%} of {clicks} found, {false_per_min:.1f} false a minute.".format_map(facts)
    problems = () if click.reliable else (_NO_CLICKS,)
    return replace(
        model,
        click=click,
        summary=" ".join([model.summary, summary, *problems]),
        scores={**model.scores, "click": facts},
        warnings=model.warnings + problems,
    )


def renew_click(model: Model, data: Dataset, training: TrainingSet, refractory_s: float) -> Model:
    """At a top-up. The click decoder stays unless enough new clicks show that it fails."""
    if data.click is None:
        return model
    onsets = _onsets(data.click, training.usable)
    if len(onsets) < _FEWEST_CLICKS:
        return model
    if model.click and model.click.reliable:
        system = System.stored(model.click.weights)
        score = system.run(training.flat)[:, 0]
        if _judge(score, data, training, onsets, model.click.refractory_s)[0]:
            return model
    return with_click(model, data, training, refractory_s)


def fit_click(
    data: Dataset, training: TrainingSet, refractory_s: float
) -> tuple[ClickDecoder, dict[str, Any]]:
    """The decoder, and its held-out share of clicks `found` within 0.5 s and `false_per_min`."""
    if data.click is None:
        raise InputError(
            "Calibration has no clicks. Check click.calibrate, and that the task lets them be made."
        )
    onsets = _onsets(data.click, training.usable)
    if len(onsets) < _FEWEST_CLICKS:
        raise InputError(f"Calibration has {len(onsets)} clicks, and needs {_FEWEST_CLICKS}. Record more.")
    quiet = _quiet(data, training)
    if quiet.sum() < len(onsets):
        raise InputError("Calibration has no time without clicks. Leave pauses between them.")
    soon_steps = max(1, round(_SOON_S / data.step_s))
    soon = np.minimum(onsets[:, None] + np.arange(soon_steps), len(quiet) - 1)
    choices = [_choose(data, training, span_s, quiet, soon) for span_s in _SPANS_S]
    # The quickest that is clear of its noise, since the cursor is held until the score has fallen again.
    best = max(choices, key=lambda choice: min(choice.margin, _AMPLE_MARGIN))
    level, noise, peak = _sizes(best.held_out, quiet, soon)
    threshold = max(noise, noise + _INTO_MARGIN * (peak - noise))
    weights, offsets = best.equations.solve([best.penalty])[0]
    system = best.bank.system(
        weights[:, [best.shift]] / threshold, (offsets[[best.shift]] - level) / threshold
    )
    reliable, facts = _judge((best.held_out - level) / threshold, data, training, onsets, refractory_s)
    return ClickDecoder(refractory_s, reliable, system.weights(len(data.rows))), facts


def _onsets(click: Bools, usable: Bools) -> Ints:
    return np.array([run.start for run in runs_of(click) if usable[run.start]], np.int64)


def _quiet(data: Dataset, training: TrainingSet) -> Bools:
    """The usable steps that are far from any click."""
    assert data.click is not None
    near = _spread(data.click, round(_BEFORE_S / data.step_s), round(_AFTER_S / data.step_s))
    return np.asarray(training.usable & ~near)


def _judge(
    score: Floats, data: Dataset, training: TrainingSet, onsets: Ints, refractory_s: float
) -> tuple[bool, dict[str, Any]]:
    """Whether a score that clicks at 1 can be relied on, and how well it does."""
    step_s = data.step_s
    usable = training.usable
    clicks = _clicks_of(score, usable, step_s, refractory_s)
    lateness_s = (clicks[:, None] - onsets) * step_s
    found = float(((lateness_s >= -_BEFORE_S) & (lateness_s <= _FOUND_WITHIN_S)).any(axis=0).mean())
    false_per_min = 60 * float(_quiet(data, training)[clicks].sum() / (usable.sum() * step_s))
    reliable = found >= _LEAST_FOUND and false_per_min <= _MOST_FALSE_PER_MIN
    return reliable, {"clicks": len(onsets), "found": found, "false_per_min": false_per_min}


def _spread(mask: Bools, before: int, after: int) -> Bools:
    size = before + after + 1
    return np.asarray(scipy.ndimage.maximum_filter1d(mask, size, origin=after - size // 2, mode="constant"))


def _choose(data: Dataset, training: TrainingSet, span_s: float, quiet: Bools, soon: Ints) -> _Choice:
    """The best ridge regression of the click, at any shift, on the features' running mean."""
    assert data.click is not None
    step_s = data.step_s
    usable = np.flatnonzero(training.usable)
    steps = usable[:: row_stride(step_s, len(usable), training.flat.shape[1])]
    bank = Bank(1, span_s / step_s)
    labels = np.column_stack([np.roll(data.click, round(shift_s / step_s)) for shift_s in _SHIFTS_S])
    targets = bank.regressors(labels.astype(np.float64), steps).astype(np.float64)
    folds = folds_of(data)
    ridge = Ridge(bank.regressors(training.flat, steps), targets, [train[steps] for train, _ in folds])
    held_out = np.zeros((len(labels), len(_PENALTIES) * len(_SHIFTS_S)))
    for train, test in folds:
        weights, offsets = map(np.hstack, zip(*ridge.solve(_PENALTIES, train[steps]), strict=True))
        tested = np.flatnonzero(test)
        start = max(0, tested[0] - round(RUN_IN_S / step_s))
        scores = bank.system(weights, offsets).run(training.flat[start : tested[-1] + 1])
        held_out[tested] = scores[tested - start]
    whole = ridge.equations()
    choices = []
    for (penalty, shift), score in zip(product(_PENALTIES, range(len(_SHIFTS_S))), held_out.T, strict=True):
        _, noise, peak = _sizes(score, quiet, soon)
        choices.append(_Choice(peak / noise, bank, whole, penalty, shift, score))
    return max(choices, key=lambda choice: choice.margin)


def _sizes(score: Floats, quiet: Bools, soon: Ints) -> tuple[float, float, float]:
    """The score's level between clicks; and above that, the top of its noise and the peak of a weak click."""
    between = score[quiet]
    level, top = np.percentile(between, [50, 99.9]).tolist()
    noise = max(_NOISE_SDS * float(between.std()), top - level, 1e-12)
    weak_peak = float(np.percentile(score[soon].max(axis=1), 10))
    return level, noise, weak_peak - level


def _clicks_of(score: Floats, usable: Bools, step_s: float, refractory_s: float) -> Ints:
    """The steps at which the live kernel would click."""
    flags = np.zeros(guard.FLAG_COUNT, np.int64)
    counters = np.zeros(steering.COUNTER_COUNT, np.int64)
    now = np.zeros(1)
    count = np.zeros(1)
    find = steering.find_click.bind(
        flags, now, step_s, round(refractory_s / step_s), 0, np.zeros(1), counters, count
    )
    counts = np.zeros(len(score))
    for step in range(len(score)):
        now[0] = score[step]
        flags[guard.WARM] = usable[step]
        find()
        counts[step] = count[0]
    return np.flatnonzero(np.diff(counts, prepend=0))

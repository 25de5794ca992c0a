"""Adding new calibration to what a model knows. It needs nothing but the model, of any release."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.decoders.base import ClassDecoder, TrainingSet
from bci_rt.decoders.folds import contiguous_folds, inner_folds, row_stride
from bci_rt.decoders.update import fit_turn, fit_update
from bci_rt.decoders.variables import spans_of
from bci_rt.dsp.quality import GOOD
from bci_rt.errors import InputError, shorten
from bci_rt.model.channels import ChannelStats, measure_channels
from bci_rt.model.correction import bank_of, faded, followed_by
from bci_rt.model.drift import drift_between
from bci_rt.model.matching import match_channels
from bci_rt.model.model import Model
from bci_rt.model.standardiser import TIGHT_LIMIT_SD
from bci_rt.recording import Recording
from bci_rt.settings import Config, Recipe
from bci_rt.training.calibration import for_training
from bci_rt.training.click import renew_click
from bci_rt.training.dataset import Dataset, Progress, extract
from bci_rt.training.extraction import HeadStart
from bci_rt.training.feature_stats import measure_patience, measure_scaling
from bci_rt.training.fit import delay_of, predict, screen, standardised
from bci_rt.training.scoring import better_than_chance, decisions, describe_scores, score

_MOST_VALUES = 2**27
"""Beyond this the steps are thinned out, to bound the memory."""
_FEWEST_ROWS = 10
_TRIAL_FOLDS = 4
_MOST_SPEED_RATIO = 7.0
"""Under 10, to catch millimetres given for centimetres."""
_BELIEVED_S = 30.0
"""So much new data counts for as much as what was expected."""
_LASTING_SHARE = 0.8


def top_up(model: Model, config: Config, data: Dataset) -> Model:
    """The model with today's channels and scaling, and weights moved as far as the new data bear out."""
    training, values, held = screen(data)
    model = _rescaled(model, data, training, values)
    model = replace(model, held=held, warnings=data.warnings)
    training = replace(training, z=standardised(data, values, model.scaling)[0], scaling=model.scaling)
    data = replace(data, values=values)
    if data.classes:
        amount = f"{len(training.trials.labels)} trials"
        data = replace(data, trials=training.trials)
        model, held_out = _with_trials(model, data, training)
    else:
        amount = f"{training.usable.sum() * data.step_s:.0f} s"
        output = _output(model, data, steer=True)
        model = _with_drive(model, output, training)
        model = renew_click(model, data, training, config.click.refractory_s)
        data = data.delayed(delay_of(model, data))
        model, held_out = _with_movement(model, data, training, output)
    better = better_than_chance(data, held_out, known=_known(model))
    scores = score(data, held_out) | {"better_than_chance": better}
    kept = {name: facts for name, facts in model.scores.items() if name in ("steering", "click")}
    summary = f"Topped up with {amount}. Cross-validated on them, {describe_scores(scores)}."
    history = (*(model.history or [model.summary]), summary)
    model = replace(model, summary=summary, scores=scores | kept, above_chance=bool(better), history=history)
    return replace(model, held_out=decisions(data, held_out))


def _known(model: Model) -> Sequence[str]:
    """What the model had been shown to decode."""
    everything = ("class",) if model.classes else model.recipe.decoder.outputs
    known: Sequence[str] = model.scores.get("better_than_chance", everything if model.above_chance else ())
    return known


def recipe_of(model: Model) -> Recipe:
    """With the classes that the model has learnt named, so that new data are read with the same."""
    if not model.classes:
        return model.recipe
    decoder = model.recipe.decoder.model_copy(update={"classes": model.classes})
    return model.recipe.model_copy(update={"decoder": decoder})


def top_up_dataset(
    model: Model,
    config: Config,
    recordings: Sequence[Recording],
    progress: Progress | None,
    head_start: HeadStart | None,
) -> Dataset:
    """The model's own features of the new recordings."""
    recipe = recipe_of(model)
    if not (recipe.signal.guard or recipe.signal.limit_sd):
        # One artefact would outweigh all the rest of so few data.
        recipe = recipe.cleaned(limit_sd=TIGHT_LIMIT_SD)
    channels = _channels(model, recipe, recordings, config, head_start)
    data = extract(recipe, recordings, progress=progress, channel_stats=channels, head_start=head_start)
    if data.dims != model.dims or (model.axes and data.axes not in ((), model.axes)):
        ours, theirs = (shorten(each.axes) or f"{each.dims} axes" for each in (model, data))
        raise InputError(
            f"The model decodes {ours}, and the new movement has {theirs}. "
            "Choose the same with hand.channels, or train a new model."
        )
    _check_units(model, data)
    return data


def _check_units(model: Model, data: Dataset) -> None:
    if data.classes or not len(data.scored) or not model.typical_speed:
        return
    speed = float(np.sqrt(np.mean(data.movement["speed"][data.scored] ** 2)))
    if not 1 / _MOST_SPEED_RATIO < speed / model.typical_speed < _MOST_SPEED_RATIO:
        raise InputError(
            f"The new movement's typical speed is {speed:.2g}, and the model's is {model.typical_speed:.2g}. "
            "Check that the subject moved and that both are in one unit, or train a new model."
        )


def _channels(
    model: Model,
    recipe: Recipe,
    recordings: Sequence[Recording],
    config: Config,
    head_start: HeadStart | None,
) -> ChannelStats:
    """Today's limits, thresholds and bad channels. One that is good again comes back, if it was learnt."""
    old = model.channel_stats
    for recording in recordings:
        try:
            match_channels(old.layout, recording.layout)
        except InputError as error:
            raise InputError(f"{recording.source} cannot top this model up. {error}") from None
    calibrations = [for_training(recipe, recording) for recording in recordings]
    recipe = recipe.cleaned(mains_hz=old.mains_hz)
    measure = head_start.measure_channels if head_start else measure_channels
    today = measure(recipe, calibrations, config.signal.exclude, old.layout)
    learnt = model.scaling[:, 1].any(axis=0)
    verdicts = np.where(learnt | (old.verdicts == GOOD), today.verdicts, old.verdicts)
    return replace(today, verdicts=verdicts)


def _rescaled(model: Model, data: Dataset, training: TrainingSet, values: Array) -> Model:
    """With each feature's mean and spread as they now are, as far as so few data can tell."""
    steps = np.flatnonzero(training.usable)
    halves = [np.isin(np.arange(len(training.usable)), half) for half in np.array_split(steps, 2)]
    found = np.array([measure_scaling(values, half) for half in halves])
    mean, factor = model.scaling[:, 0], model.scaling[:, 1]
    spreads = np.divide(factor, found[:, :, 1], out=np.zeros_like(found[:, :, 1]), where=found[:, :, 1] > 0)
    measured = (factor > 0) & (training.scaling[:, 1] > 0) & np.isfinite(values[steps]).any(axis=0)
    drift = drift_between((found[:, :, 0] - mean) * factor, spreads**2, measured, len(steps) * data.step_s)
    stats = model.stats
    if stats.patience is not None:
        today = np.where(measured, measure_patience(data, training), 0)
        stats = replace(stats, patience=np.maximum(stats.patience, today))
    scaling = drift.applied_to(model.scaling)
    return replace(model, recipe=data.recipe, channel_stats=data.channel_stats, scaling=scaling, stats=stats)


def _output(model: Model, data: Dataset, steer: bool = False) -> Floats:
    """Steps × the model's columns, and then any tuned drive, against fixed baselines."""
    fixed = replace(model.stats, levels=None, patience=None)
    trained = model.decoding._replace(stats=fixed, steering=model.steering if steer else None)
    steady = replace(data, keeps_offset=np.zeros_like(data.keeps_offset))
    return np.concatenate(list(steady.run(trained)))[:, 1:]


def _rows(training: TrainingSet, known: Floats, filters: int) -> Ints:
    """The steps that a regression takes, out of those at which all of `known` is."""
    steps = np.flatnonzero(training.usable & np.isfinite(known).all(axis=1))
    if len(steps) < _FEWEST_ROWS:
        raise InputError("The model gave no output on the new data. Record more, or train a new model.")
    thinning = -(-len(steps) * filters * training.flat.shape[1] // _MOST_VALUES)
    return steps[:: max(thinning, row_stride(training.step_s, len(steps), training.flat.shape[1]))]


def _folds(training: TrainingSet, steps: Ints) -> list[tuple[Array, Array]]:
    rows = np.isin(np.arange(len(training.usable)), steps)
    folds = inner_folds(training.usable, training.step_s)
    return [(train[rows], test[rows]) for train, test in folds if (test & rows).any()]


def _row_s(training: TrainingSet, steps: Ints) -> float:
    return float(training.usable.sum() * training.step_s / len(steps))


def _with_movement(
    model: Model, data: Dataset, training: TrainingSet, output: Floats
) -> tuple[Model, Floats]:
    """The model with its `output` corrected, and steps × columns of that output, held out."""
    spans = spans_of(model.recipe.decoder.outputs, model.dims)
    truth = np.hstack([data.movement[name] for name in spans])
    old = output[:, : truth.shape[1]]
    bank = bank_of("past", data.step_s)
    steps = _rows(training, truth + old, bank.size)
    seconds = training.usable.sum() * data.step_s
    if model.correction:
        plain = _output(replace(model, correction={}), data)
        share = _share_that_holds(old[steps], plain[steps], truth[steps], seconds)
        model = replace(model, correction=faded(model.correction, share))
        old = plain + share * (old - plain)
    regressors = bank.regressors(training.flat, steps)
    folds = _folds(training, steps)
    update = fit_update(
        old[steps], regressors, truth[steps], _row_s(training, steps), folds, [*spans.values()]
    )
    old_mean = old[steps].mean(axis=0)
    # Baselines that follow will centre the output on its long-run mean, of which this is a small sample.
    say = 1.0 if model.stats.levels is None else _say_of(seconds)
    level = old_mean + say * (truth[steps] - old[steps]).mean(axis=0)
    offset = level - update.mix @ old_mean - update.weights @ regressors.mean(axis=0, dtype=np.float64)
    correction = followed_by(model.correction, {"mix": update.mix, "past": update.weights, "offset": offset})
    held_out = np.full_like(truth, np.nan)
    held_out[steps] = update.held_out
    return replace(model, correction=correction), held_out


def _share_that_holds(corrected: Floats, plain: Floats, truth: Floats, seconds: float) -> float:
    """How much of the earlier days' correction to keep. Kept whole, their chance errors would add up."""
    spread = truth.std(axis=0) + (np.ptp(truth, axis=0) == 0)
    change, error = ((each - each.mean(axis=0)) / spread for each in (corrected - plain, truth - plain))
    found = float((change * error).sum() / max((change**2).sum(), np.finfo(float).tiny))
    say = _say_of(seconds)
    return float(np.clip(say * found + (1 - say) * _LASTING_SHARE, 0, 1))


def _say_of(seconds: float) -> float:
    """The weight of so much new data, against what was expected."""
    return seconds / (seconds + _BELIEVED_S)


def _with_drive(model: Model, output: Floats, training: TrainingSet) -> Model:
    """The tuned steering pointed anew. It keeps its gain and smoothing, and stays 0 at rest.

    It is given the turn that the decoded velocity needs. Least squares on the drive itself would undo the
    tuning, which accepts noise to keep a held command.
    """
    if model.steering is None:
        return model
    span = spans_of(model.recipe.decoder.outputs, model.dims).get("velocity", slice(-model.dims, None))
    velocity = output[:, span]
    behaviour = training.behaviour()
    steps = _rows(training, np.hstack([velocity, behaviour]), 1)
    bank = bank_of("recent", training.step_s)
    rows = velocity[steps], bank.regressors(training.flat, steps), behaviour[steps, : model.dims]
    # Band power follows speed far more than direction, and in so few data the two go together by chance.
    others = np.column_stack([behaviour[steps, model.dims :], np.ones(len(steps))])
    old, regressors, truth = (each - others @ np.linalg.lstsq(others, each)[0] for each in rows)
    # A cursor adds up the slow noise of new weights, which so short a stretch does not show.
    update = fit_turn(old, regressors, truth, _row_s(training, steps), _folds(training, steps), wary=True)
    resting = np.zeros(regressors.shape[1]) if model.stats.levels is None else model.stats.levels[1].ravel()
    new = {"mix": update.mix, "recent": update.weights, "offset": -update.weights @ resting * bank.gain}
    correction = followed_by(model.steering.correction, new)
    return replace(model, steering=replace(model.steering, correction=correction))


def _with_trials(model: Model, data: Dataset, training: TrainingSet) -> tuple[Model, Floats]:
    """A class decoder with its discriminants moved, and steps × 1 of its held-out decisions."""
    decoder = model.recipe.decoder
    trials = training.trials
    assert isinstance(decoder, ClassDecoder)
    if (weights := decoder.top_up(training, model.fitted)) is None:
        only = f"The decoder {decoder.kind!r} cannot learn more, so only its features' scaling was renewed."
        return replace(model, warnings=(*model.warnings, only)), predict(model, data)[0]
    held_out = np.full((len(data.values), 1), np.nan)
    count = len(trials.labels)
    for train, test in contiguous_folds(np.arange(count), count, _TRIAL_FOLDS, 0):
        others = replace(trials, last_steps=trials.last_steps[train], labels=trials.labels[train])
        fold = decoder.top_up(replace(training, trials=others), model.fitted) or model.weights
        tested = trials.last_steps[test]
        held_out[tested] = _output(replace(model, weights=fold), data)[tested]
    return replace(model, weights=weights), held_out

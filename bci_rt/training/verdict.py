"""A plain judgement of a model: beside chance, and beside another model on the same data."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from msgspec import structs

from bci_rt.arrays import Floats
from bci_rt.axes import axis_labels
from bci_rt.decoders.variables import Variable, columns_of, spans_of
from bci_rt.errors import InputError
from bci_rt.messages.verdict import Grade, Verdict
from bci_rt.model.model import Model
from bci_rt.recording import Recording
from bci_rt.training.dataset import Dataset, extract
from bci_rt.training.extraction import HeadStart
from bci_rt.training.fit import delay_of, predict
from bci_rt.training.scoring import correlation, decisions
from bci_rt.training.top_up import recipe_of
from bci_rt.training.train import LEAST_BITS_PER_S, doubt_about

_FAIR = 0.35
_GOOD = 0.6
"""Of r, or of the share of the way from chance to every trial right."""
_DEAD_R = 0.1
_SAME = 0.05
_LEAST_NEW_S = 5.0
_HEADLINES: dict[Grade, str] = {
    "good": "Good",
    "fair": "Fair",
    "weak": "Weak",
    "chance": "No better than chance",
}
_ADVICE: dict[Grade, str] = {
    "weak": "Expect poor control.",
    "chance": "Check the signal and that the subject did the task, then calibrate again.",
}
_CHANGES = {"better": "Better than", "same": "About the same as", "worse": "Worse than"}


class Rival(NamedTuple):
    """A model to compare with, on the calibration in `recording` after the sample that it learnt until."""

    name: str
    model: Model
    recording: Recording
    learnt_until: int = 0
    head_start: HeadStart | None = None

    def unseen(self) -> Recording:
        """The recording, with only the calibration that is new to the model."""
        if not self.learnt_until:
            return self.recording
        spans = self.recording.calibration or ()
        new = (range(max(span.start, self.learnt_until), span.stop) for span in spans)
        return replace(self.recording, calibration=tuple(filter(None, new)))

    def dataset(self) -> Dataset:
        """The model's own features of that."""
        model = self.model
        recipe = recipe_of(model)
        return extract(recipe, [self.unseen()], channel_stats=model.channel_stats, head_start=self.head_start)


def judge(model: Model, follows: Variable = "velocity", rival: Rival | None = None) -> Verdict:
    """From the model's cross-validation. `follows` is what steers, where the model gives a choice."""
    variable = _steering_variable(model, follows)
    try:
        verdict, remarks = _assess(model, variable)
    except (KeyError, TypeError, ValueError, AttributeError):  # It has no scores, or a file's are unreadable.
        return Verdict("unscored", "Not scored: there was too little data to test it on.")
    change, comparison = _compare(model, variable, rival) if rival else (None, "")
    text = " ".join(filter(None, [verdict.text, comparison, *remarks, _ADVICE.get(verdict.grade)]))
    return structs.replace(verdict, text=text, change=change)


def _assess(model: Model, variable: Variable) -> tuple[Verdict, list[str]]:
    """The verdict beside chance, and what else there is to say."""
    if model.classes:
        measure = "accuracy"
        score = float(model.scores["accuracy"])
        chance = _chance_of(model)
        finding = f"{score:.0%} of {model.scores['trials']} trials right, where chance gives {chance:.0%}"
        flaws = []
        asides = []
    else:
        measure = f"{variable} r"
        score = float(_r_of(model, variable).mean())
        chance = 0.0
        finding = f"{measure} {score:.2f}, where chance gives 0"
        flaws = _flaws(model, variable)
        asides = _asides(model, variable)
    share = (score - chance) / (1 - chance or 1)
    grade = _grade(model, share, bool(flaws))
    verdict = Verdict(
        grade, f"{_HEADLINES[grade]}: {finding}.", measure, score, chance, warned=bool(model.warnings)
    )
    if grade == "chance":
        return verdict, ["With so little data, such a score could be luck."] if share >= _FAIR else []
    return verdict, [*flaws, *asides, *model.warnings]


def _steering_variable(model: Model, follows: Variable) -> Variable:
    outputs = model.recipe.decoder.outputs
    return next((name for name in (follows, "velocity", "position", *outputs) if name in outputs), follows)


def _r_of(model: Model, variable: Variable) -> Floats:
    """For each axis. One that never moved scores exactly 0, and does not count."""
    r = np.array([model.scores["r"].get(column, 0.0) for column in columns_of([variable], model.dims)])
    return r[r != 0] if r.any() else r


def _chance_of(model: Model) -> float:
    """What always guessing the commonest class gets."""
    if model.held_out is None:
        return 1 / len(model.classes)
    labels = model.held_out[1][:, 0].astype(int)
    return float(np.bincount(labels).max() / len(labels))


def _grade(model: Model, share: float, flawed: bool) -> Grade:
    useless = doubt_about(model) if "better_than_chance" in model.scores else not model.above_chance
    if useless:
        return "chance"
    hardly_steers = model.scores.get("steering", {}).get("bits_per_s", np.inf) < LEAST_BITS_PER_S
    if flawed or hardly_steers or share < _FAIR:
        return "weak"
    return "fair" if share < _GOOD else "good"


def _flaws(model: Model, variable: Variable) -> list[str]:
    """What spoils control, whatever the mean r."""
    scores = model.scores["r"]
    axes = axis_labels(list(model.axes) or None, model.dims)
    columns = columns_of([variable], model.dims)
    return [
        f"Along {axis} it is not decoded (r {r:.2f})."
        for axis, column in zip(axes, columns, strict=False)
        if len(columns) > 1 and (r := scores.get(column)) and r < _DEAD_R
    ]


def _asides(model: Model, variable: Variable) -> list[str]:
    """What is poor, but does not move the cursor."""
    others: list[Variable] = [name for name in ("position", "velocity") if name != variable]
    return [
        f"{name.capitalize()} is not decoded (r {r:.2f}), but the cursor follows {variable}."
        for name in others
        if name in model.recipe.decoder.outputs and (r := _r_of(model, name).mean()) < _DEAD_R
    ]


def _compare(
    model: Model, variable: Variable, rival: Rival
) -> tuple[Literal["better", "same", "worse"] | None, str]:
    """Each is scored on data that it has not seen: a model flatters itself on those that it learnt from."""
    new_s = sum(map(len, rival.unseen().calibration or ())) / rival.recording.layout.rate_hz
    try:
        if rival.learnt_until and new_s < _LEAST_NEW_S:
            ours, theirs = _stored_scores(model, rival.model, variable)
            count = model.scores.get("trials", 1)
            where = "each on its own calibration, since there is none that is new to both"
        else:
            ours, theirs, count = _scores_on_unseen(model, rival, variable)
            where = f"on the newest {new_s:.0f} s" if rival.learnt_until else "on the same data"
    except InputError as obstacle:
        return None, f"It cannot be compared with {rival.name}. {obstacle}"
    change: Literal["better", "same", "worse"] = "better" if ours > theirs else "worse"
    # Two accuracies over few trials differ by up to this standard error by luck alone.
    luck = (2 * count) ** -0.5 if model.classes else 0.0
    if abs(ours - theirs) < max(_SAME, luck):
        change = "same"
    form = ".0%" if model.classes else ".2f"
    return change, f"{_CHANGES[change]} {rival.name}: {ours:{form}} against {theirs:{form}}, {where}."


def _check_alike(model: Model, other: Model, variable: Variable) -> None:
    if (set(model.classes), model.dims) != (set(other.classes), other.dims):
        raise InputError("That has other classes or axes.")
    if not model.classes and variable not in other.recipe.decoder.outputs:
        raise InputError(f"That gives no {variable}.")


def _stored_scores(model: Model, other: Model, variable: Variable) -> tuple[float, float]:
    _check_alike(model, other, variable)
    ours, theirs = (judge(each, variable).score for each in (model, other))
    if ours is None or theirs is None:
        raise InputError("That has no score.")
    return ours, theirs


def _scores_on_unseen(model: Model, rival: Rival, variable: Variable) -> tuple[float, float, int]:
    """Both scores, and over how many steps or trials, on the end of what `model` was cross-validated on."""
    other = rival.model
    _check_alike(model, other, variable)
    data = rival.dataset()
    output = predict(other, data)[0]
    theirs = decisions(data.delayed(delay_of(other, data)), output)
    if not len(theirs[0]):
        raise InputError("There is no whole trial that is new to both.")
    if model.held_out is None:
        return judge(model, variable).score or 0.0, _score(other, variable, *theirs), len(theirs[0])
    rate_hz = rival.recording.layout.rate_hz
    count = len(theirs[0]) * (1 if model.classes else other.recipe.step(rate_hz) / model.recipe.step(rate_hz))
    decoded, truth = (part[-max(1, round(count)) :] for part in model.held_out)
    return _score(model, variable, decoded, truth), _score(other, variable, *theirs), len(theirs[0])


def _score(model: Model, variable: Variable, decoded: Floats, truth: Floats) -> float:
    if model.classes:
        return float((decoded == truth).mean())
    span = spans_of(model.recipe.decoder.outputs, model.dims)[variable]
    moved = np.ptp(truth[:, span], axis=0) > 0
    return float(correlation(decoded[:, span], truth[:, span])[moved].mean()) if moved.any() else 0.0

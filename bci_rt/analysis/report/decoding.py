"""The configured decoder on held-out data: scores, traces and paths, or the confusion of classes."""

from collections.abc import Iterator

import numpy as np

from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.drawing import BLUE, GREY, INK, cells, panels, picture, short
from bci_rt.analysis.report.parts import Part, Table, number
from bci_rt.arrays import Floats
from bci_rt.axes import SPATIAL_AXES, axis_labels
from bci_rt.decoders.variables import VARIABLES, columns_of, spans_of
from bci_rt.errors import counted
from bci_rt.training.scoring import Evaluation, main_variable

_TRACE_S = 30.0
_PATH_S = 4.0
_PATHS = 4
_MOST_STACKED = 12


def section(findings: Findings) -> Iterator[Part]:
    if not (held_out := findings.held_out):
        return
    yield (
        f"The {held_out.data.recipe.decoder.kind!r} decoder was fitted anew for each of "
        f"{len(held_out.tests)} contiguous folds, and run on the fold as it would run live. "
        f"The fit for the first fold: {held_out.tests[0].fitted}."
    )
    if held_out.data.classes:
        yield from _confusion(findings)
    else:
        yield _scores(findings, held_out)
        yield _traces(held_out)
        yield from _paths(held_out)
    if findings.across is not None:
        names = findings.sources.names
        figure, (axes,) = panels(1, 1 + 0.35 * len(names))
        cells(axes, findings.across, names, names, ".0%" if held_out.data.classes else ".2f")
        axes.set(xlabel="tested on", ylabel="fitted to")
        score = "Accuracy" if held_out.data.classes else f"The r of {main_variable(held_out.data)}"
        yield picture(figure, f"Across recordings. {score} when one recording alone is the training data.")


def _confusion(findings: Findings) -> Iterator[Part]:
    scores = findings.scores
    figure, (matrix, folds) = panels(2, 2.6 + 0.1 * len(scores["classes"]), width_ratios=[3, 2])
    cells(matrix, np.array(scores["confusion"]), scores["classes"], scores["classes"], ".0f")
    matrix.set(xlabel="decoded", ylabel="true", title="Trials")
    accuracies = [100 * fold["accuracy"] for fold in scores["folds"]]
    folds.bar(range(1, len(accuracies) + 1), accuracies, 0.6)
    folds.axhline(100 * scores["chance"], color=INK, linestyle=":")
    folds.set(xlabel="fold, in order of time", ylabel="% correct", ylim=(0, 100), title="Accuracy")
    caption = "The confusion matrix, and accuracy by fold. The dotted line is chance."
    if scores["undecided"]:
        caption += f" Counted as wrong: {counted(scores['undecided'], 'trial')} with no decision."
    yield picture(figure, caption)


def _labels(held_out: Evaluation) -> dict[str, str]:
    """Each of the decoder's columns in words."""
    data = held_out.data
    dims = data.dims
    labels = {}
    for variable in VARIABLES:
        columns = columns_of([variable], dims)
        for column, axis in zip(columns, axis_labels(data.axes, dims), strict=False):
            words = variable.replace("_", " ")
            labels[column] = f"{words} {axis}" if len(columns) > 1 else words
    return {column: labels[column] for column in data.recipe.decoder.columns(dims)}


def _scores(findings: Findings, held_out: Evaluation) -> Table:
    scores = findings.scores
    rows = [
        [
            label,
            number(scores["r"][column]),
            number(scores["r2"][column]),
            ", ".join(number(fold["r"][column]) for fold in scores["folds"]),
        ]
        for column, label in _labels(held_out).items()
    ]
    caption = (
        f"Held-out scores. Chance for {main_variable(held_out.data)} is a mean r of "
        f"{number(findings.chance)}, the 95th percentile of phase-randomised surrogates."
    )
    if held_out.delay_s:
        caption += f" The output is {held_out.delay_s:.3g} s late, which scores and plots allow for."
    return Table(caption, ["Variable", "r", "R²", "r in each fold"], rows)


def _stretch(held_out: Evaluation, seconds: float, share: float) -> tuple[Floats, Floats, Floats]:
    """Times, truth and output around this share of the way through the scored steps."""
    data = held_out.data
    scored = data.scored
    length = max(2, round(seconds / data.step_s))
    middle = scored[int(share * len(scored))]
    start = max(scored[0], min(middle - length // 2, scored[-1] + 1 - length))
    steps = np.arange(start, min(start + length, scored[-1] + 1))
    truth = np.hstack([data.movement[name][steps] for name in data.recipe.decoder.outputs])
    return steps * data.step_s, truth, held_out.output[steps]


def _traces(held_out: Evaluation) -> Part:
    labels = list(_labels(held_out).values())
    times_s, truth, decoded = _stretch(held_out, _TRACE_S, 0.5)
    columns = 1 if len(labels) <= _MOST_STACKED else 3
    figure, all_axes = panels(len(labels), 1.0 + 0.9 / len(labels), columns, sharex=True)
    for column, axes in enumerate(all_axes):
        axes.plot(times_s, truth[:, column], color=GREY, linewidth=2, label="real")
        axes.plot(times_s, decoded[:, column], color=BLUE, linewidth=1, label="decoded")
        axes.set_title(short(labels[column], 36 * 3 // columns), loc="left", fontsize=9, pad=2)
        axes.set(xmargin=0)
    for axes in all_axes[-columns:]:
        axes.set_xlabel("time (s)")
        axes.tick_params(labelbottom=True)
    figure.legend(handles=list(all_axes[0].lines), loc="outside upper right", ncols=2)
    return picture(figure, "Decoded and real movement, in the middle of the held-out data.")


def _paths(held_out: Evaluation) -> Iterator[Part]:
    """From velocity where there is any, since that is what steers a cursor."""
    data = held_out.data
    variable = main_variable(data)
    dims = data.dims
    if variable not in ("position", "velocity") or not 2 <= dims <= SPATIAL_AXES:
        return
    span = spans_of(data.recipe.decoder.outputs, dims)[variable]
    figure, all_axes = panels(_PATHS, 2.5, sharex=True, sharey=True)
    for index, axes in enumerate(all_axes):
        times_s, truth, decoded = _stretch(held_out, _PATH_S, (index + 0.5) / _PATHS)
        for values, colour, width in ((truth[:, span], GREY, 2), (decoded[:, span], BLUE, 1)):
            path = np.nancumsum(values, axis=0) * data.step_s if variable == "velocity" else values
            axes.plot(*path.T[:2], "o-", color=colour, linewidth=width, markevery=[0])
        axes.set(title=f"from {times_s[0]:.0f} s", aspect="equal")
    caption = f"Paths from real (grey) and decoded (blue) {variable}, for {_PATH_S:g} s from the dot."
    yield picture(figure, caption)

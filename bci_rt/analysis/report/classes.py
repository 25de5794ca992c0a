"""The sections on what a class decoder's accuracy rests on."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from bci_rt.analysis.classes import FOLDS, Curve
from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.drawing import BLUE, GREY, INK, RED, electrode_maps, panels, picture, short
from bci_rt.analysis.report.movement import band_note
from bci_rt.analysis.report.parts import Part
from bci_rt.analysis.report.signal import map_note
from bci_rt.analysis.statistics import FALSE_DISCOVERY_RATE

_BAND_MAPS = 2
_PATTERN_MAPS = 8


def carriers(findings: Findings) -> Iterator[Part]:
    survey, found = findings.survey, findings.class_carriers
    if not survey or not found:
        return
    figure, (axes,) = panels(1, 0.7 + 0.28 * len(survey.bands))
    colours = np.where(found.bands.significant, BLUE, GREY).tolist()
    bars = axes.barh(survey.bands, 100 * found.bands.score, 0.65, color=colours)
    axes.bar_label(bars, fmt="%.0f", padding=3)
    axes.axvline(100 * found.bands.chance[0], color=INK, linestyle=":")
    axes.set(xlim=(0, 105), xlabel="% correct")
    axes.invert_yaxis()
    yield picture(
        figure,
        "Held-out accuracy from each band alone, by shrinkage LDA on its mean over the window. Blue is "
        f"significant at a false-discovery rate of {FALSE_DISCOVERY_RATE:.0%}, and the dotted line is the "
        f"95th percentile of guessing. {band_note(survey)}",
    )
    tested = found.electrodes
    best = np.argsort(-found.bands.score)[:_BAND_MAPS]
    maps = [(survey.bands[band].capitalize(), tested.score[band]) for band in best]
    yield picture(
        electrode_maps(
            findings.quality, survey.channels, maps, "variance explained", list(tested.significant[best])
        ),
        "The fraction of each electrode's variance over trials that the class explains. Ringed ones are "
        f"significant by the Kruskal–Wallis test. {map_note(findings)}",
    )


def curves(findings: Findings) -> Iterator[Part]:
    if not (findings.over_time and findings.by_channels and findings.by_trials):
        return
    figure, all_axes = panels(3, 3.0, sharey=True)
    labels = (
        "end of the window after the event (s)",
        "channels, drawn at random",
        "training trials of each class",
    )
    drawn = findings.over_time, findings.by_channels, findings.by_trials
    for axes, curve, label in zip(all_axes, drawn, labels, strict=True):
        _curve(axes, curve, findings.chance)
        axes.set_xlabel(label)
    all_axes[0].set_ylim(min(0.0, all_axes[0].get_ylim()[0]), 1.03)
    figure.legend(handles=list(all_axes[0].lines), loc="outside upper right", ncols=3)
    yield picture(figure, f"The decoder, fitted anew for each point and scored on {FOLDS} contiguous folds.")


def _curve(axes: Axes, curve: Curve, chance: float) -> None:
    axes.plot(curve.x, curve.accuracy, "o-", color=BLUE, label="accuracy")
    if np.isfinite(curve.circular).any():
        axes.plot(curve.x, curve.circular, "s-", color=RED, label="circular correlation")
    axes.axhline(chance, color=INK, linestyle=":", label="chance accuracy")


def patterns(findings: Findings) -> Iterator[Part]:
    if not (model := findings.csp):
        return
    code = model.weights["code"]
    shapes = model.weights["patterns"]
    good = np.flatnonzero(np.array(findings.quality.verdicts) == "good")
    maps = []
    # The last contrasts are the broadest: half of the classes against the other half.
    for contrast in np.arange(code.shape[1])[::-1]:
        for row, (feature, _) in enumerate(model.rows):
            for side, end in ((1, -1), (-1, 0)):
                names = ", ".join(np.array(model.classes)[code[:, contrast] == side])
                pattern = shapes[contrast, row, end, good].astype(np.float64)
                peak = pattern[abs(pattern).argmax()] or 1.0
                maps.append((f"{short(feature, 10)}: {short(names, 16)}", pattern / peak))
    yield picture(
        electrode_maps(findings.quality, good, maps[:_PATTERN_MAPS], "fraction of the peak"),
        "CSP patterns from a fit to all trials. Each shows where the source lies that is stronger in the "
        "classes named than in their opposites. A pattern's sign means nothing.",
    )

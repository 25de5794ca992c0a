"""The sections on which bands, lags and electrodes carry the movement."""

from collections.abc import Iterator

import numpy as np

from bci_rt.analysis.findings import Findings
from bci_rt.analysis.movement import LEAST_R, STEERING, Carriers
from bci_rt.analysis.phase import WINDOW_S
from bci_rt.analysis.report.drawing import COLOURS, GREY, INK, cells, electrode_maps, panels, picture
from bci_rt.analysis.report.parts import Part, number
from bci_rt.analysis.report.signal import map_note
from bci_rt.analysis.statistics import FALSE_DISCOVERY_RATE, SURROGATES
from bci_rt.analysis.survey import Survey
from bci_rt.decoders.variables import VARIABLES

_WEIGHT_MAPS = 4


def bands(findings: Findings) -> Iterator[Part]:
    survey, carriers = findings.survey, findings.carriers
    if not survey or not carriers:
        return
    yield (
        "From here on, each score is the held-out r of a ridge regression on the signal at a single lag, "
        "with the filters' delays removed. These scores describe the signal, and not a live decoder. "
        f"Significant means r ≥ {LEAST_R} and above {SURROGATES} phase-randomised surrogates, at a "
        f"false-discovery rate of {FALSE_DISCOVERY_RATE:.0%}."
    )
    tested = carriers.bands
    names = [name.replace("_", " ") for name in VARIABLES]
    figure, (axes,) = panels(1, 0.5 + 0.34 * (len(survey.bands) + 1))
    scores = np.vstack([tested.score, tested.chance.max(axis=0)])
    strong = np.vstack([tested.significant, np.zeros(len(names), bool)])
    cells(axes, scores, [*survey.bands, "chance"], names, ".2f", strong)
    axes.axhline(len(survey.bands) - 0.5, color=GREY, linewidth=0.8)
    axes.xaxis.set_ticks_position("top")
    axes.tick_params(length=0)
    yield picture(
        figure,
        "Each movement variable against each band, with no lag. Shaded scores are significant. Chance is the "
        f"surrogates' 95th percentile, in the band where that is highest. {band_note(survey)}",
    )
    yield _lags(survey, carriers)


def band_note(survey: Survey) -> str:
    """The bands' edges."""
    edges = [
        (name, getattr(f, "band_hz", None)) for name, f in zip(survey.bands, survey.features, strict=True)
    ]
    words = [f"{name} {band[0]:g}–{band[1]:g}" for name, band in edges if band and name[0].isalpha()]
    return f"The bands in Hz: {', '.join(words)}." if words else ""


def _lags(survey: Survey, carriers: Carriers) -> Part:
    figure, all_axes = panels(len(STEERING), 3.0, sharey=True)
    for index, axes in enumerate(all_axes):
        for band, name in enumerate(survey.bands):
            width = 2 if carriers.steering[band, index] else 0.7
            axes.plot(1000 * carriers.leads_s, carriers.by_lead[:, band, index], linewidth=width, label=name)
        axes.axvline(0, color=GREY, linewidth=0.8)
        if carriers.lead_s is not None:
            axes.axvline(1000 * carriers.lead_s, color=INK, linestyle=":")
        axes.set(title=STEERING[index].capitalize(), xlabel="signal ahead of the movement (ms)")
    all_axes[0].set(ylabel="r", ylim=(min(-0.1, carriers.by_lead.min()), 1))
    legend = figure.legend(handles=list(all_axes[0].lines[: len(survey.bands)]), loc="outside right center")
    for line in legend.get_lines():
        line.set_linewidth(2)
    peak = "" if carriers.lead_s is None else " The maps and tuning curves use the dotted lag."
    return picture(figure, f"Held-out r against lag. Thick lines are bands significant at lag 0.{peak}")


def phase(findings: Findings) -> Iterator[Part]:
    if not (forms := findings.forms):
        return
    figure, (whole, parts) = panels(2, 2.7, width_ratios=[2, 3], sharey=True)
    bars = whole.bar(list(forms), [form.whole for form in forms.values()], 0.6, color=COLOURS[: len(forms)])
    whole.bar_label(bars, [number(form.whole) for form in forms.values()], padding=2)
    whole.axhline(max(form.chance for form in forms.values()), color=INK, linestyle=":")
    for name, form in forms.items():
        parts.plot(form.frequencies_hz, form.by_frequency, "o-", label=name)
    whole.set(ylabel="r", title="Velocity")
    whole.set_ylim(top=1.05)
    parts.set(xlabel="frequency (Hz)", title="Each frequency's part of velocity")
    parts.legend()
    yield picture(
        figure,
        f"Velocity from the slow potential's Fourier descriptors, in a centred {WINDOW_S:g} s window. Where "
        "phase alone does as well as both together, and magnitude does not, the potential is much like a "
        "copy of the movement. The dotted line is chance.",
    )


def electrodes(findings: Findings) -> Iterator[Part]:
    survey, carriers = findings.survey, findings.carriers
    if not survey or not carriers:
        return
    tested = carriers.electrodes
    top = max(3 * LEAST_R, tested.score.max())
    maps = [(name.capitalize(), tested.score[:, index].clip(0)) for index, name in enumerate(STEERING)]
    yield picture(
        electrode_maps(findings.quality, survey.channels, maps, "r", list(tested.significant.T), top),
        f"Held-out r from each electrode alone. Ringed ones are significant. {map_note(findings)}",
    )
    found = carriers.steering
    best = sorted(zip(*found.nonzero(), strict=True), key=lambda cell: (cell[1], -found[cell]))[:_WEIGHT_MAPS]
    maps = [
        (f"{STEERING[variable].capitalize()}: {survey.bands[band]}", carriers.weights[variable, band])
        for band, variable in best
    ]
    if maps:
        top = max(weights.max() for _, weights in maps)
        yield picture(
            electrode_maps(findings.quality, survey.channels, maps, "size of weight", top=top),
            "Regression weights, for the best bands. An electrode can also have weight because it cancels "
            "its neighbours' noise.",
        )

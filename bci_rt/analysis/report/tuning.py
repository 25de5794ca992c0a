"""The section on tuning curves."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.axes import names_of
from bci_rt.analysis.report.drawing import BLUE, GREY, panels, picture, short
from bci_rt.analysis.report.parts import Part, Table, number
from bci_rt.analysis.survey import Survey
from bci_rt.analysis.tuning import GOOD_FIT, RINGS, DirectionTuning, Tuning, angle_of
from bci_rt.arrays import Array, Bools, Floats

_EXAMPLES = 4
_ANGLES = {"xticks": [-180, -90, 0, 90, 180], "xlabel": "direction (°)"}
_LEVEL = "mean (SD)"


def section(findings: Findings) -> Iterator[Part]:
    survey, tuning = findings.survey, findings.tuning
    if not survey or not tuning:
        return
    if tuning.by_axis:
        first, second, *_ = names_of(findings)
        yield f"These curves are in the plane of axes {first} and {second}. The next section has every axis."
    if not tuning.curves.significant.any():
        yield "No band of any electrode is tuned to velocity beyond what the surrogates give."
    else:
        yield _counts(survey, tuning)
    names = [short(findings.quality.names[channel], 12) for channel in survey.channels]
    titles = np.array([[f"{name}, {band}" for name in names] for band in survey.bands])
    for kind, chosen in (("velocity", tuning.velocity_type), ("speed", tuning.speed_type)):
        if best := _best(tuning.curves.snr, chosen):
            figure, all_axes = panels(len(best), 2.4, _EXAMPLES, sharey=True)
            for axes, cell in zip(all_axes, best, strict=True):
                _velocity_curve(axes, tuning.velocities, tuning.curves.means[:, *cell])
                axes.set_title(f"{titles[cell]}\nSNR {tuning.curves.snr[cell]:.2f}")
            all_axes[0].set_ylabel(_LEVEL)
            caption = f"The strongest curves of {kind} type, in bins of equal count."
            if tuning.velocities.shape[1] > 1:
                caption += " Each line is a quartile of speed, darker for faster."
            yield picture(figure, caption)
    if tuning.direction:
        yield from _direction(tuning.direction, titles)


def _counts(survey: Survey, tuning: Tuning) -> Table:
    curves = tuning.curves
    direction = tuning.direction
    neither = curves.significant & ~tuning.speed_type & ~tuning.velocity_type
    kinds = {"Velocity type": tuning.velocity_type, "Speed type": tuning.speed_type, "Neither": neither}
    if direction:
        kinds["Tuned to direction"] = direction.curves.significant
        kinds["Cosine tuned"] = direction.curves.significant & (direction.r2 > GOOD_FIT)
    rows = [
        [name, number(curves.snr[band].max()), *(int(kind[band].sum()) for kind in kinds.values())]
        for band, name in enumerate(survey.bands)
    ]
    caption = (
        f"Significantly tuned electrodes, of {len(survey.channels)}, with pauses left out. SNR is the "
        "variance of a velocity curve over the variance within its bins. A curve is of velocity type, of "
        f"speed type or cosine tuned where that model fits it with R² above {GOOD_FIT}."
    )
    return Table(caption, ["Band", "Best SNR", *kinds], rows)


def _best(snr: Floats, chosen: Bools) -> list[tuple[int, int]]:
    """The bands and channels of a few curves: each band's best first, or one would fill the row."""
    ranked = np.where(chosen, snr, 0)
    places = (-ranked).argsort(axis=1).argsort(axis=1)
    cells = [(band, channel) for band, channel in np.argwhere(chosen).tolist()]
    return sorted(cells, key=lambda cell: (places[cell], -ranked[cell]))[:_EXAMPLES]


def _velocity_curve(axes: Axes, velocities: Floats, means: Floats) -> None:
    if velocities.shape[1] == 1:
        axes.plot(velocities[:, 0], means, "o-")
        axes.set_xlabel("velocity")
        return
    degrees = np.degrees(angle_of(velocities))
    for ring, bins in enumerate(np.split(np.arange(len(means)), RINGS)):
        axes.plot(degrees[bins], means[bins], "o-", color=colormaps["Blues"]((ring + 1.5) / (RINGS + 0.5)))
    axes.set(**_ANGLES)


def _direction(tuning: DirectionTuning, titles: Array) -> Iterator[Part]:
    if not (best := _best(tuning.curves.snr, tuning.curves.significant)):
        return
    figure, all_axes = panels(len(best), 2.6, _EXAMPLES, sharey=True)
    order = tuning.angles_rad.argsort()
    degrees = np.degrees(tuning.angles_rad[order])
    for axes, cell in zip(all_axes, best, strict=True):
        axes.plot(degrees, tuning.fits[order, *cell], color=GREY, linewidth=2)
        axes.plot(degrees, tuning.curves.means[order, *cell], "o", color=BLUE)
        fit = f"R² {tuning.r2[cell]:.2f} at {number(np.degrees(tuning.preferred_rad[cell]), '.0f')}°"
        axes.set(title=f"{titles[cell]}\nSNR {tuning.curves.snr[cell]:.2f}\n{fit}", **_ANGLES)
    all_axes[0].set_ylabel(_LEVEL)
    yield picture(figure, "The strongest curves over direction, with cosine fits and preferred directions.")

"""Each axis by itself, for a movement that does not fit in a plane."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from bci_rt.analysis.course import CursorPath
from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.drawing import BLUE, RED, panels, picture, short
from bci_rt.analysis.report.parts import Part, Table, number
from bci_rt.analysis.survey import Survey
from bci_rt.analysis.tuning import Tuning
from bci_rt.arrays import Bools
from bci_rt.axes import axis_labels

_COLUMNS = 4


def names_of(findings: Findings) -> tuple[str, ...]:
    """What to call each axis of the movement."""
    data = findings.held_out.data if findings.held_out else None
    return axis_labels(data.axes, data.dims) if data else ()


def section(findings: Findings) -> Iterator[Part]:
    survey = findings.survey
    tested = findings.carriers.by_axis if findings.carriers else None
    if not survey or not tested:
        return
    forms = findings.forms or {}
    rows = []
    for axis, name in enumerate(names_of(findings)):
        bands = zip(tested.score[:, axis], tested.significant[:, axis], strict=True)
        by_band = [number(r) + ("*" if significant else "") for r, significant in bands]
        by_form = [number(form.by_axis[axis]) for form in forms.values()]
        rows.append([name, *by_band, *by_form])
    caption = "The r of each axis's velocity from each band, with a star where it is significant."
    if forms:
        caption += " The last columns are from the slow potential's Fourier descriptors."
    yield Table(caption, ["Axis", *survey.bands, *forms], rows)
    if findings.tuning:
        yield from _curves(findings, survey, findings.tuning)


def _curves(findings: Findings, survey: Survey, tuning: Tuning) -> Iterator[Part]:
    named = zip(names_of(findings), tuning.by_axis, strict=False)
    tuned = [(name, velocities, curves) for name, (velocities, curves) in named if curves.significant.any()]
    if not tuned:
        yield "No electrode is tuned to the velocity of any one axis."
        return
    figure, all_axes = panels(len(tuned), 2.1, _COLUMNS, sharey=True)
    for axes, (name, velocities, curves) in zip(all_axes, tuned, strict=True):
        band, channel = np.unravel_index((curves.snr * curves.significant).argmax(), curves.snr.shape)
        best = f"{short(findings.quality.names[survey.channels[channel]], 12)}, {survey.bands[band]}"
        axes.plot(velocities, curves.means[:, band, channel], "o-")
        axes.set_title(f"{curves.significant.any(axis=0).sum()} tuned\n{best}")
        axes.set_xlabel(f"velocity {short(name)}")
    for axes in all_axes[::_COLUMNS]:
        axes.set_ylabel("mean (SD)")
    yield picture(
        figure,
        "How many electrodes are tuned to each axis's velocity, and the strongest curve. A V shape means "
        "tuning to speed, which axes that move together share. Axes with no tuned electrode are left out.",
    )


def lanes(axes: Axes, path: CursorPath, shown: Bools) -> None:
    """A block's cursor and target against time, with a lane from −1 to 1 for each axis."""
    times_s = np.array(path.times_s)[shown]
    rows = -np.arange(len(path.cursor[0]))
    for points, colour in ((path.targets, RED), (path.cursor, BLUE)):
        axes.plot(times_s, rows + 0.45 * np.array(points)[shown], color=colour, linewidth=0.9)
    axes.set_yticks(rows, [short(name, 12) for name in axis_labels(path.axes, len(rows))])
    axes.set(title=short(path.name, 24), xlabel="time (s)", ylim=(rows[-1] - 0.5, 0.5))

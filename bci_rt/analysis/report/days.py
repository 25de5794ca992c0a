"""The section that sets several sessions side by side."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from bci_rt.analysis.course import Course
from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.drawing import BLUE, GREY, panels, picture
from bci_rt.analysis.report.parts import Part, Table, number
from bci_rt.storage.session.catalogue import calibration_s

_MOST_TICKS = 12


def _fit_score(course: Course) -> float | None:
    """The accuracy, or the mean r of the velocity, of the last model that was fitted in the session."""
    # A model that the session was given has learnt from none of its samples. The first release does not say.
    fitted = [event.data for event in course.of_kind("model") if event.data.get("learnt_until", event.sample)]
    scores = fitted[-1]["scores"] if fitted else {}
    r = [value for column, value in scores.get("r", {}).items() if column.startswith("vel")]
    return float(np.mean(r)) if r else scores.get("accuracy")


_METRICS: dict[str, tuple[Callable[[Course], float | None], str]] = {
    "Brain hits/min": (lambda course: course.hits_per_min("brain"), ".1f"),
    "Achieved bits/s": (lambda course: course.unassisted_rate("bits_per_s"), ".2f"),
    "Score of the day's fit": (_fit_score, ".2f"),
    "Calibration (s)": (lambda course: calibration_s(course.blocks), ".0f"),
}


def section(findings: Findings) -> Iterator[Part]:
    courses = sorted(findings.courses, key=lambda course: course.started)
    if len(courses) < 2:
        return
    columns = {name: [metric(course) for course in courses] for name, (metric, _) in _METRICS.items()}
    columns = {name: values for name, values in columns.items() if values.count(None) < len(values)}
    one_a_day = len({course.started.date() for course in courses}) == len(courses)
    labels = [course.started.strftime("%Y-%m-%d" if one_a_day else "%m-%d %H:%M") for course in courses]
    ticks = range(0, len(courses), math.ceil(len(courses) / _MOST_TICKS))
    figure, all_axes = panels(len(columns), 2.9)
    for axes, (name, values) in zip(all_axes, columns.items(), strict=True):
        colour = GREY if name.startswith("Calibration") else BLUE
        axes.plot(np.array(values, float), "o-", color=colour, clip_on=False)
        axes.set(title=name, xlim=(-0.3, len(courses) - 0.7))
        axes.update_datalim([(0, 0)])
        axes.set_ylim(min(0, axes.dataLim.y0), 1.1 * axes.dataLim.y1 or 1)
        axes.set_xticks(ticks, [labels[at] for at in ticks], rotation=45, ha="right")
    yield picture(figure, "Each session in turn. A fit's score is its accuracy, or its velocity's r.")
    rows = []
    for at, course in enumerate(courses):
        cells = [number(values[at], _METRICS[name][1]) for name, values in columns.items()]
        rows.append([course.name, *cells, "yes" if course.of_kind("stale_model") else "no"])
    yield Table("The same in numbers.", ["Session", *columns, "Model found stale"], rows)

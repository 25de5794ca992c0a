"""The sections on a recorded session: its blocks, its timing and faults, and the operator's notes."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from bci_rt.analysis.course import Course, CursorPath
from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.axes import lanes
from bci_rt.analysis.report.drawing import BLUE, GREY, RED, panels, picture, short
from bci_rt.analysis.report.parts import Part, Table, clock, number
from bci_rt.axes import SPATIAL_AXES
from bci_rt.errors import counted
from bci_rt.messages.events import Event
from bci_rt.model.guard import describe_held

_COLUMNS = {
    "seconds": ("Seconds", ".0f"),
    "hits": ("Hits", ".0f"),
    "assisted_hits": ("Assisted hits", ".0f"),
    "misses": ("Misses", ".0f"),
    "hits_per_min": ("Hits/min", ".1f"),
    "bits_per_s": ("Achieved bits/s", ".2f"),
    "characters_per_min": ("Correct characters/min", ".1f"),
    "time_to_target_s": ("Time to target (s)", ".2f"),
    "path_efficiency": ("Path efficiency", ".2f"),
    "throughput_bits_s": ("Fitts throughput (bits/s)", ".2f"),
    "on_target": ("On target", ".0%"),
}
_MOST_PATHS = 8
_PATH_S = 20.0
_AGE_BINS = 200
_MOST_FAULTS = 40
_MOST_ACTIONS = 300


def _each(findings: Findings) -> Iterator[tuple[Course, str]]:
    """The sessions, each with what to put before a caption."""
    several = len(findings.courses) > 1
    return ((course, f"{course.name}: " if several else "") for course in findings.courses)


def blocks(findings: Findings) -> Iterator[Part]:
    for course, prefix in _each(findings):
        bits = course.unassisted_rate("bits_per_s")
        if bits is not None:
            characters = course.unassisted_rate("characters_per_min")
            typed = "" if characters is None else f", and {characters:.1f} correct characters a minute"
            yield f"{prefix}With no assistance, brain control achieved {bits:.2f} bits a second{typed}."
        if course.all_blocks:
            yield _block_table(course, prefix)
        if course.paths:
            yield _paths(course.paths[-_MOST_PATHS:], prefix)
        if models := course.of_kind("model"):
            yield _events(f"{prefix}The models that were used, with their scores.", "Model", course, models)
        if verdicts := course.of_kind("verdict"):
            yield _events(f"{prefix}The verdict on each fit that beat chance.", "Verdict", course, verdicts)
        if actions := course.of_kind("operator"):
            yield _actions(course, prefix, actions)


def _actions(course: Course, prefix: str, events: Sequence[Event]) -> Table:
    rows = [[clock(e.sample / course.rate_hz), e.data.get("cmd", ""), e.text] for e in events[:_MOST_ACTIONS]]
    more = _cut_short(len(events), _MOST_ACTIONS)
    caption = f"{prefix}What the operator did: pauses, gains, exclusions and the like.{more}"
    return Table(caption, ["Time", "Command", "Effect"], rows)


def _cut_short(rows: int, most: int) -> str:
    return f" These are the first {most} of {rows}." if rows > most else ""


def _block_table(course: Course, prefix: str) -> Table:
    done = course.all_blocks
    keys = [key for key in _COLUMNS if any(block.get(key) is not None for block in done)]
    if not any(block.get("assisted_hits") for block in done):
        keys = [key for key in keys if key != "assisted_hits"]
    rows = [
        [
            f"{block['index'] + 1}. {block['name']}{' (discarded)' if block['discarded'] else ''}",
            block["mode"],
            *(number(block.get(key), _COLUMNS[key][1]) for key in keys),
        ]
        for block in done
    ]
    caption = f"{prefix}Performance in each block."
    if "bits_per_s" in keys:
        caption += " A miss is the selection of a wrong cell, and cancels a hit in the bit rate."
    return Table(caption, ["Block", "Mode", *(_COLUMNS[key][0] for key in keys)], rows)


def _paths(paths: Sequence[CursorPath], prefix: str) -> Part:
    dims = len(paths[0].cursor[0])
    fewest_columns = 3 if 1 < dims <= SPATIAL_AXES else 1
    columns = min(4, max(fewest_columns, len(paths)))
    figure, all_axes = panels(len(paths), max(2.7, 0.25 * dims), columns)
    for axes, path in zip(all_axes, paths, strict=True):
        _path(axes, path)
    caption = f"{prefix}The cursor (blue) and its target (red) in the last {_PATH_S:g} s of each block."
    return picture(figure, caption)


def _path(axes: Axes, path: CursorPath) -> None:
    times_s = np.array(path.times_s)
    late = times_s >= times_s[-1] - _PATH_S
    if len(path.cursor[0]) > SPATIAL_AXES:
        lanes(axes, path, late)
        return
    cursor, targets = np.array(path.cursor)[late], np.array(path.targets)[late]
    if cursor.shape[1] == 1:
        cursor, targets = (np.column_stack([times_s[late], values]) for values in (cursor, targets))
        axes.set(xlabel="time (s)")
    else:
        axes.set(xlim=(-1.05, 1.05), aspect="equal", xticks=[-1, 0, 1])
    if path.grid_size:
        edges = np.linspace(-1, 1, path.grid_size + 1)
        axes.hlines(edges, -1, 1, color=GREY, linewidth=0.4)
        axes.vlines(edges, -1, 1, color=GREY, linewidth=0.4)
        axes.grid(False)
    places = np.unique(targets[np.isfinite(targets).all(axis=1)], axis=0)
    axes.plot(*places.T[:2], "o", color=RED, markersize=7 if len(places) < 50 else 1.5, markeredgewidth=0)
    axes.plot(*cursor.T[:2], color=BLUE, linewidth=0.9)
    axes.set(title=short(path.name, 24), ylim=(-1.05, 1.05), yticks=[-1, 0, 1])


def health(findings: Findings) -> Iterator[Part]:
    for course, prefix in _each(findings):
        total = course.statuses.total()
        shares = [f"{status} {count / total:.1%}" for status, count in course.statuses.most_common()]
        yield f"{prefix}{_timing(course)} The status in {counted(total, 'state')}: {', '.join(shares)}."
        if held := course.summary.get("held"):
            yield describe_held(held)
        if len(course.ages_ms) > 1:
            yield _ages(course, prefix)
        yield _faults(course, prefix) if course.faults else "There were no warnings or alarms."


def _faults(course: Course, prefix: str) -> Table:
    times: dict[str, list[str]] = {}
    for event in course.faults:
        times.setdefault(event.text, []).append(clock(event.sample / course.rate_hz))
    rows = [[when[0], when[-1], len(when), text] for text, when in times.items()]
    more = _cut_short(len(rows), _MOST_FAULTS)
    columns = ["First", "Last", "Count", "What happened"]
    return Table(f"{prefix}Warnings and alarms.{more}", columns, rows[:_MOST_FAULTS])


def _timing(course: Course) -> str:
    summary = course.summary
    if not (latency := summary.get("latency_ms")):
        return "A rehearsal is not timed." if summary else "The run left no summary of its step times."
    return (
        f"A step took {latency['p50']:.2f} ms at the median, {latency['p99']:.2f} ms at the 99th percentile "
        f"and {latency['worst']:.1f} ms at worst, with "
        f"{counted(summary['deadline_misses'], 'missed deadline')} and "
        f"{counted(summary['lost_samples'], 'lost sample')}."
    )


def _ages(course: Course, prefix: str) -> Part:
    pieces = np.array_split(course.ages_ms, min(_AGE_BINS, len(course.ages_ms)))
    times_s = [piece[0, 0] for piece in pieces]
    figure, (axes,) = panels(1, 2.4)
    axes.plot(times_s, [piece[:, 1].max() for piece in pieces], color=GREY, label="worst")
    axes.plot(times_s, [np.median(piece[:, 1]) for piece in pieces], color=BLUE, label="median")
    axes.set(xlabel="time (s)", ylabel="latency (ms)", ylim=0)
    figure.legend(loc="outside upper right", ncols=2)
    caption = "Latency from the newest sample's timestamp to the state, with the amplifier's own delay."
    return picture(figure, prefix + caption)


def notes(findings: Findings) -> Iterator[Part]:
    for course, prefix in _each(findings):
        if written := course.of_kind("note"):
            yield _events(f"{prefix}The operator's notes.", "Note", course, written)


def _events(caption: str, column: str, course: Course, events: Sequence[Event]) -> Table:
    return Table(caption, ["Time", column], [[clock(e.sample / course.rate_hz), e.text] for e in events])

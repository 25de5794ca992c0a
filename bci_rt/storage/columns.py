"""Movement and decoded output in formats that have only channels: `pos_0…`, `vel_0…` and `decoded_…`."""

import re
from dataclasses import replace

from bci_rt.config.units import split_unit
from bci_rt.errors import shorten
from bci_rt.recording import Layout
from bci_rt.storage.contents import Stream, StreamRole

ASIDE_PREFIX = "aside_"
EVENT_SEPARATOR = " | "
"""Between events that share a row."""
NAME_SEPARATOR = ":"
"""Before an axis's name, as in `pos_3:ring`."""
LOG_PREFIX = "log/"
"""Before an annotation that is a line of a session's log, and no event."""
_FORMULA_STARTS = ("=", "+", "-", "@", '"')
_AXIS = rf"[_ .]?(?P<axis>[0-9]{{1,9}}|[xyz])(?:{NAME_SEPARATOR}(?P<name>.*))?"
_PATTERNS: dict[StreamRole, re.Pattern[str]] = {
    "position": re.compile(f"pos(?:ition)?{_AXIS}", re.IGNORECASE),
    "velocity": re.compile(f"vel(?:ocity)?{_AXIS}", re.IGNORECASE),
}


def is_track(name: str) -> bool:
    """Whether a channel is part of the position or the velocity."""
    return any(_match(pattern, name) for pattern in _PATTERNS.values())


def _match(pattern: re.Pattern[str], name: str) -> re.Match[str] | None:
    return pattern.fullmatch(name) or pattern.fullmatch(split_unit(name)[0])


def as_text(cell: str) -> str:
    """One line that no spreadsheet takes for a formula."""
    line = " ".join("".join(char if char >= " " else " " for char in cell).split())
    number = re.fullmatch(r"[-+]\d*\.?\d+", line)
    return f"'{line}" if line.startswith(_FORMULA_STARTS) and not number else line


def from_text(cell: str) -> str:
    """Without the apostrophe that `as_text` adds."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def is_aside(name: str) -> bool:
    """Whether a channel's name says that it is not neural."""
    return name.lower().startswith((ASIDE_PREFIX, "decoded_", "cursor_", "target_"))


def split_movement(signal: Stream) -> tuple[Stream, ...]:
    """The signal with such channels set aside, then the position and velocity as streams of their own."""
    names = signal.names or ()
    aside = {column for column, name in enumerate(names) if is_aside(name) or is_track(name)}
    parts = []
    for role, pattern in _PATTERNS.items():
        tried = {column: _match(pattern, name) for column, name in enumerate(names)}
        matches = {column: match for column, match in tried.items() if match}
        if matches:
            parts.append(_part(signal, role, matches))
    return replace(signal, aside=tuple(sorted({*signal.aside, *aside}))), *parts


def lookalikes(layout: Layout) -> tuple[str, ...]:
    """A note on channels such as `pos_grip`, which would give the movement away if they were decoded."""
    decoded = (name for column, name in enumerate(layout.labels) if column not in layout.aside)
    alike = [name for name in decoded if name.lower().startswith(("pos_", "vel_", "position_", "velocity_"))]
    note = (
        f"Taken for neural signal: {shorten(alike)}. If that is movement, name it in hand.channels or "
        f"signal.exclude, or number it as in pos_3{NAME_SEPARATOR}grip."
    )
    return (note,) if alike else ()


def _number(axis: str) -> int:
    return int(axis) if axis.isdecimal() else "xyz".index(axis.lower())


def _part(signal: Stream, role: StreamRole, matches: dict[int, re.Match[str]]) -> Stream:
    """The axes in the order of their numbers. Of two channels for one axis, the later is taken."""
    by_number = {_number(match["axis"]): column for column, match in matches.items()}
    numbers = sorted(by_number)
    columns = [by_number[number] for number in numbers]
    axes = [matches[column] for column in columns]
    notes = []
    skips = numbers[0] > 1 or numbers[-1] - numbers[0] >= len(numbers)
    repeats = len(numbers) < len(matches)
    if skips or repeats:
        notes.append(
            f"The {role}'s numbering skips or repeats an axis, so its {len(axes)} axes are taken to be "
            f"{shorten(axis[0] for axis in axes)}. Check that no column is missing or misnamed."
        )
    named = any(axis["name"] for axis in axes)
    return Stream(
        name=role,
        role=role,
        channels=len(columns),
        samples=signal.samples,
        rate_hz=signal.rate_hz,
        read=lambda start, stop: signal.read(start, stop)[:, columns],
        names=tuple((axis["name"] or axis["axis"]).strip() for axis in axes) if named else None,
        units=tuple(signal.units[column] for column in columns) if signal.units else (),
        times=signal.times,
        start_s=signal.start_s,
        notes=tuple(notes),
    )

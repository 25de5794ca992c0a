"""Finding the movement in a file, and putting it on the signal's axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from bci_rt.arrays import Bools, Floats
from bci_rt.axes import LONGEST_NAME, SPATIAL_AXES, are_axis_names
from bci_rt.config.devices import read_controller
from bci_rt.config.non_neural import excerpts
from bci_rt.config.profiles import suggest_profile
from bci_rt.config.signal import HandSettings
from bci_rt.config.units import metres_per, microvolts_per
from bci_rt.errors import InputError, shorten
from bci_rt.limits import MAX_AXES
from bci_rt.recording import Movement
from bci_rt.storage.choose import find_channels, has_channels, is_velocity, listing, named_movement
from bci_rt.storage.contents import Stream
from bci_rt.storage.timeline import Timeline, shares_rows, within

_SMALLEST_GAP_S = 0.25
_SMALLEST_GAP_STEPS = 5
_LENGTH_TOLERANCE = 0.1
_FEWEST_VALUES = 8
"""A channel with no more values than this may equal an axis by chance."""


@dataclass(frozen=True)
class FoundMovement:
    """The movement, the signal's columns that it came from, and what the user should know."""

    movement: Movement | None = None
    columns: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    sources: tuple[Stream, ...] = ()
    unit: str = ""


def find_movement(
    streams: Sequence[Stream], signal: Stream, hand: HandSettings, timeline: Timeline
) -> FoundMovement:
    """The movement that the settings mean. Doubt is a note and no error, since decoding needs no movement."""
    others = [s for s in streams if s is not signal and s.samples and s.channels]
    others = [stream for stream in others if stream.role not in ("text", "spikes")]
    sources = _sources(streams, others, signal, hand)
    if not sources:
        return FoundMovement(notes=_without_movement(others, hand))
    if len(set(map(is_velocity, sources))) < len(sources):
        note = f"Several could be the movement. Set hand.stream to one of: {listing(sources)}."
        return FoundMovement(notes=(note,))

    first = sources[0]
    by_position = all(str(axis).isdecimal() for axis in hand.channels)
    axes = hand.channels if first.names or by_position else ()
    columns = find_channels(first, axes, "hand.channels") or list(range(first.channels))
    centre, reach = np.zeros(1), np.ones(1)
    if hand.profile and first.header and first is not signal:
        controller = read_controller(first.header, hand, len(hand.channels) or min(2, first.channels))
        columns = list(controller.columns)
        centre, reach = np.array(controller.centre), np.array(controller.reach)
    if doubt := _doubt_about_axes(sources, len(columns), chosen=bool(axes)):
        return FoundMovement(notes=(doubt,))

    factors, unit = _one_unit(sources, columns)
    values = np.hstack([(source.columns(columns) - centre) / reach for source in sources]) * factors
    times_s, values = _timed(first, values, signal, timeline)
    movement, notes = _movement_of(sources, columns, times_s, values)
    notes = _oddities(times_s, values, signal) + notes
    if first is signal:
        return FoundMovement(movement, tuple(columns), notes, (first,), unit)
    notes = tuple(note for source in sources for note in source.notes) + notes
    if hand.stream and not named_movement(streams, hand):
        notes += (f"It has no {hand.stream!r}, so {first.name!r} is taken for the movement.",)
    return FoundMovement(movement, _copies(signal, sources), notes, tuple(sources), unit)


def _doubt_about_axes(sources: Sequence[Stream], axes: int, chosen: bool) -> str | None:
    """A note if so many channels may not be the movement. That is an error if the user has `chosen` them."""
    first = sources[0]
    alike = all((s.samples, s.channels) == (first.samples, first.channels) for s in sources)
    guessed = axes > SPATIAL_AXES and not chosen and not (alike and _is_all_movement(first))
    if guessed or axes > MAX_AXES:
        problem = "which may not all be movement" if axes <= MAX_AXES else "too many for a movement"
        note = (
            f"{first.name!r} gives {axes} channels, {problem}. "
            f"Set hand.channels to 1 to {MAX_AXES} of: {shorten(first.names or range(first.channels))}."
        )
        if chosen:
            raise InputError(note)
        return note
    if not alike:
        raise InputError(f"Position and velocity differ in shape: {listing(sources)}. Make them alike.")
    return None


def _movement_of(
    sources: Sequence[Stream], columns: Sequence[int], times_s: Floats, values: Floats
) -> tuple[Movement, tuple[str, ...]]:
    """From the sources' values side by side, with a note if their names cannot be the axes' names."""
    position = velocity = None
    for source, part in zip(sources, np.hsplit(values, len(sources)), strict=True):
        if is_velocity(source):
            velocity = part
        else:
            position = part
    names = next((tuple(s.names[column] for column in columns) for s in sources if s.names), ())
    if are_axis_names(names):
        return Movement(times_s, position, velocity, names), ()
    note = f"The axes go by number: give them distinct names of 1 to {LONGEST_NAME} characters."
    return Movement(times_s, position, velocity), (note,)


def _one_unit(sources: Sequence[Stream], columns: Sequence[int]) -> tuple[Floats, str]:
    """What brings every length to the first axis's unit, and the units that the axes then have."""
    stated = (source.units or (source.header.each("unit") if source.header else ()) for source in sources)
    units = [each[column] if each else "" for each in stated for column in columns]
    sizes = [size for unit in units if (size := metres_per(unit))]
    if len(sizes) == len(units):
        return np.array(sizes) / sizes[0], units[0]
    shown = ("µV" if microvolts_per(unit) else unit for unit in units[: len(columns)])
    return np.ones(1), ", ".join(dict.fromkeys(filter(None, shown)))


def _copies(signal: Stream, sources: Sequence[Stream]) -> tuple[int, ...]:
    """The signal's columns that hold the very values of the movement's variable."""
    alike = [source for source in sources if source.samples == signal.samples and source.channels <= MAX_AXES]
    if not alike or signal.header:
        return ()
    ours = excerpts(signal.read, signal.samples, signal.channels)
    theirs = np.hstack([excerpts(source.read, signal.samples, signal.channels) for source in alike])
    same = [(ours == axis[:, None]).all(axis=0) for axis in theirs.T if len(np.unique(axis)) > _FEWEST_VALUES]
    return tuple(np.flatnonzero(np.any(same, axis=0)).tolist())


def masked(movement: Movement | None, spans_s: Floats) -> Movement | None:
    """The movement, unknown during these spans of the signal's axis."""
    if movement is None or not len(spans_s):
        return movement
    unknown = within(movement.times_s, spans_s)[:, None]
    position, velocity = (
        None if values is None else np.where(unknown, np.nan, values)
        for values in (movement.position, movement.velocity)
    )
    return replace(movement, position=position, velocity=velocity)


def with_click(
    movement: Movement | None, click: Stream | None, signal: Stream, timeline: Timeline
) -> Movement | None:
    """The movement, with a file's clicks at its times."""
    if movement is None or click is None:
        return movement
    values = click.columns([0])
    if click.channels != 1 or not click.samples or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError("`click` must be one column of 0 and 1, at `position_rate`. Mend it, or rename it.")
    times_s, values = _timed(click, np.nan_to_num(values), signal, timeline)
    tolerance_s = max(1.0, _LENGTH_TOLERANCE * times_s[-1])
    if len(movement.times_s) and abs(times_s[-1] - movement.times_s[-1]) > tolerance_s:
        raise InputError(
            f"`click` lasts {times_s[-1]:.1f} s and the movement {movement.times_s[-1]:.1f} s. "
            "Give it at `position_rate`."
        )
    return replace(movement, click=np.interp(movement.times_s, times_s, values[:, 0]) >= 0.5)


def _is_all_movement(stream: Stream) -> bool:
    """Whether the file says so. A controller's stream, whatever its type, may also hold buttons or angles."""
    if stream.header:
        return stream.header.type.strip().lower() == "position" and suggest_profile(stream.header) is None
    return stream.role in ("position", "velocity", "other")


def _sources(
    streams: Sequence[Stream], others: list[Stream], signal: Stream, hand: HandSettings
) -> list[Stream]:
    """The streams that could hold the movement, by the first of these rules that applies."""
    if stream := named_movement(streams, hand):
        return [stream]
    if signal.role in ("position", "velocity") and not has_channels(signal, hand.channels):
        return []
    # A name that looks misspelt must not be answered with some other stream.
    if hand.stream and get_close_matches(hand.stream, [s.name for s in others if not s.header], cutoff=0.8):
        return []
    # A NEV file lists the analogue inputs too, but holds only their threshold crossings.
    own = [] if signal.role == "spikes" else [signal]
    if holders := [stream for stream in (*own, *others) if has_channels(stream, hand.channels)]:
        moving = [stream for stream in holders if stream.role in ("position", "velocity")]
        return [signal] if holders[0] is signal else (moving or holders)
    if hand.stream is not None and any(stream.source_id is not None for stream in others):
        return []
    moving = [stream for stream in others if stream.role in ("position", "velocity")]
    # A recording often holds the operator's mouse too.
    moving = [s for s in moving if not (s.header and s.header.type.strip().lower() == "mouse")] or moving
    # Settings that name a controller's stream describe that controller, and not this file's signal.
    alone = all(stream.role == "other" for stream in others)
    in_the_signal = hand.channels and hand.stream is None and alone
    return moving or (own if in_the_signal else [])


def _without_movement(others: list[Stream], hand: HandSettings) -> tuple[str, ...]:
    if not others or (hand.stream is None and all(stream.role == "signal" for stream in others)):
        return ()
    problem = "No movement was recognised" if hand.stream is None else f"There is no stream {hand.stream!r}"
    return (f"{problem}. To train on movement, set hand.stream and hand.channels from: {listing(others)}.",)


def _timed(source: Stream, values: Floats, signal: Stream, timeline: Timeline) -> tuple[Floats, Floats]:
    """Ascending times on the signal's axis and their values, with NaN where the movement is unknown."""
    known = np.asarray(np.isfinite(values).all(axis=1))
    values[~known] = np.nan
    # A table holds a slower movement as values with blanks between them.
    sparse = known.sum() > 2 and not np.any(known[1:] & known[:-1])
    # Where it shares the signal's rows, it is aligned already and must not take on the timestamps' jitter.
    aligned = shares_rows(source, signal)
    if aligned or source.times is None:
        start_s = 0.0 if aligned else source.start_s
        times_s = start_s + np.arange(source.samples) / (source.rate_hz or signal.rate_hz or 1.0)
    else:
        times_s = source.times(1)
    kept = _ascending(times_s) & (known | (not sparse))
    times_s, values = _mark_gaps(times_s[kept], values[kept], hold=source.rate_hz == 0)
    times_s = times_s if aligned else timeline(times_s)
    kept = _ascending(times_s)
    return times_s[kept], values[kept]


def _ascending(times_s: Floats) -> Bools:
    """Which times are finite and later than all before them."""
    finite = np.where(np.isfinite(times_s), times_s, -np.inf)
    return np.asarray(finite > np.maximum.accumulate(np.concatenate([[-np.inf], finite]))[:-1])


def _mark_gaps(times_s: Floats, values: Floats, hold: bool) -> tuple[Floats, Floats]:
    """A silence means "no change" from a device that reports changes, and "unknown" from any other."""
    if len(times_s) < 3:
        return times_s, values
    usual_s = float(np.median(np.diff(times_s)))
    after = np.flatnonzero(np.diff(times_s) > max(_SMALLEST_GAP_S, _SMALLEST_GAP_STEPS * usual_s)) + 1
    filler = values[after - 1] if hold else np.nan
    return np.insert(times_s, after, times_s[after] - usual_s), np.insert(values, after, filler, axis=0)


def _oddities(times_s: Floats, values: Floats, signal: Stream) -> tuple[str, ...]:
    notes = []
    unknown = np.isnan(values[:, 0])
    gaps = np.count_nonzero(np.diff(unknown, prepend=False) & unknown)
    if gaps:
        notes.append(f"The movement has {gaps} gap(s), which are left out of training and scoring.")
    duration_s = signal.samples / (signal.rate_hz or 1.0)
    if len(times_s) and abs(times_s[-1] - times_s[0] - duration_s) > max(2.0, _LENGTH_TOLERANCE * duration_s):
        notes.append(
            f"The movement runs from {times_s[0]:.1f} to {times_s[-1]:.1f} s but the signal lasts "
            f"{duration_s:.1f} s, and only their overlap is used. Check the rate of each."
        )
    return tuple(notes)

"""Which of a file's streams and channels the settings mean."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import accumulate

import numpy as np

from bci_rt.config.header import called
from bci_rt.config.non_neural import kinds_of, words_of
from bci_rt.config.signal import HandSettings
from bci_rt.config.units import split_unit
from bci_rt.errors import InputError, shorten
from bci_rt.recording import find_channel
from bci_rt.storage.contents import Contents, Stream

_USUAL_NAMES = ("data", "eeg", "ecog", "ieeg", "lfp", "signal", "signals", "spikes")
_BEHAVIOUR = frozenset(("kin", "kinematics", "pos", "position", "vel", "behavior", "behaviour", "mask"))


def listing(streams: Iterable[Stream]) -> str:
    """Streams as the choices of an error message."""
    return shorten(map(_sketch, streams))


def _sketch(stream: Stream) -> str:
    kind = f"{stream.header.type}, " if stream.header else ""
    rate = f" at {stream.rate_hz:g} Hz" if stream.rate_hz else ""
    return f"{stream.name!r} ({kind}{stream.samples} × {stream.channels}{rate})"


def _names(stream: Stream) -> tuple[str | None, ...]:
    """A stream's arguments for `identities`."""
    if (header := stream.header) is None:
        return stream.name, None, None
    return stream.name, header.source_id, header.type, f"{header.rate_hz:g}Hz", f"{header.channels}ch"


def named(streams: Sequence[Stream], name: str | None, setting: str) -> Stream | None:
    """The stream with this name, source id or type, if there is one. `a,b` joins several side by side."""
    found = _called(streams, name)
    for_signal = setting == "signal.stream"
    parts = _parts(streams, name.split(","), setting) if name and not found else []
    if len(parts) > 1:
        return replace(joined(parts), role="signal") if for_signal else joined(parts)
    filled = [stream for stream in found if stream.samples and stream.channels]
    # Some programs give all their streams one name and one source id.
    role = "signal" if for_signal else "position"
    filled = [stream for stream in filled if stream.role == role] or filled
    if len(filled) > 1 and not filled[0].header:
        raise InputError(f"{name!r} could mean several. Set {setting} to one of: {listing(filled)}.")
    if len(filled) > 1:
        ids = shorten(f"{s.source_id!r} ({s.header and s.header.type})" for s in filled)
        raise InputError(
            f"{len(filled)} streams go by {name!r}. Set {setting} to a source id or type: {ids}."
        )
    if found and not filled:
        raise InputError(f"The stream {name!r} is empty. Set {setting} to another: {listing(streams)}.")
    if filled and filled[0].role == "text":
        raise InputError(f"The stream {name!r} holds text. Set {setting} to another: {listing(streams)}.")
    return filled[0] if filled else None


def _called(streams: Sequence[Stream], name: str | None) -> list[Stream]:
    """A variable also goes by its name in any letter case, by its field alone, and by its struct."""
    found = called(name, streams, _names)
    if found or name is None:
        return found
    wanted = name.strip().casefold()
    paths = [(stream.name.casefold().replace("/", "."), stream) for stream in streams if not stream.header]
    return (
        [stream for _, stream in paths if stream.name.casefold() == wanted]
        or [stream for path, stream in paths if path.endswith(f".{wanted}")]
        or [stream for path, stream in paths if path.startswith(f"{wanted}.") and stream.role != "other"]
    )


def _parts(streams: Sequence[Stream], names: Sequence[int | str], setting: str) -> list[Stream]:
    """A stream for each name, or none unless all are there."""
    if not all(isinstance(name, str) and _called(streams, name.strip()) for name in names):
        return []
    return [stream for name in names if (stream := named(streams, str(name).strip(), setting))]


def joined(parts: Sequence[Stream], name: str | None = None) -> Stream:
    """Streams of one length as the channels of one."""
    if len({part.samples for part in parts}) > 1:
        raise InputError(f"{listing(parts)} differ in length, so they cannot be joined. Choose others.")
    first = parts[0]
    starts = accumulate((part.channels for part in parts), initial=0)
    names = tuple(
        part.name if part.channels == 1 else f"{part.name} {label}"
        for part in parts
        for label in part.names or range(part.channels)
    )
    return Stream(
        name=name or ",".join(part.name for part in parts),
        role="velocity" if all(map(is_velocity, parts)) else "position",
        channels=len(names),
        samples=first.samples,
        rate_hz=first.rate_hz,
        read=lambda start, stop: np.hstack([part.read(start, stop) for part in parts]),
        names=names,
        scale=tuple(factor for part in parts for factor in part.scale or (1.0,) * part.channels),
        units=tuple(unit for part in parts for unit in part.units or ("",) * part.channels),
        aside=tuple(
            start + column for start, part in zip(starts, parts, strict=False) for column in part.aside
        ),
        times=first.times,
        start_s=first.start_s,
    )


def is_velocity(stream: Stream) -> bool:
    """Whether the file says so, or the variable's name."""
    by_name = not stream.header and not {"vel", "velocity", "velocities"}.isdisjoint(words_of(stream.name))
    return stream.role == "velocity" or (by_name and stream.role != "signal")


def named_movement(streams: Sequence[Stream], hand: HandSettings) -> Stream | None:
    """The stream that `hand.stream` names, or the variables that `hand.channels` does, one for each axis."""
    stream = named(streams, hand.stream, "hand.stream")
    if not any(has_channels(each, hand.channels) for each in streams):
        parts = _parts([each for each in streams if each.channels == 1], hand.channels, "hand.channels")
        if parts and (stream is None or stream in parts):
            return replace(joined(parts), names=tuple(map(str, hand.channels)))
    return stream


def choose_signal(contents: Contents, name: str | None, hand: HandSettings) -> Stream:
    """The neural signal: what is named, or else the one stream that can be it, and never the movement."""
    streams = contents.streams
    if stream := named(streams, name, "signal.stream"):
        return stream
    usable = [s for s in streams if s.samples and s.channels and s.rate_hz != 0]
    moving = [*(hand.stream or "").split(","), *(axis for axis in hand.channels if isinstance(axis, str))]
    meant = [_called(streams, each.strip()) for each in filter(None, moving)]
    # A name that an amplifier shares with its other streams does not make the amplifier a movement.
    taken = [stream for found in meant for stream in found if len(found) == 1 or stream.role != "signal"]
    free = [stream for stream in usable if stream not in taken]
    choices = _candidates(free) or (_candidates(usable) if hand.channels else [])
    if name is not None and (len(choices) != 1 or not _serves_for(name, choices[0], contents)):
        if name in contents.unusable:
            problem = f"{name!r} is no table of numbers, samples × channels"
        else:
            problem = f"It has no stream {name!r}"
        raise InputError(f"{problem}. Set signal.stream to one of: {listing(usable) or 'nothing'}.")
    if not choices:
        raise InputError(
            f"It holds no regularly sampled signal, only: {listing(streams) or 'nothing'}. "
            "Check that the amplifier was recorded, or name the signal in signal.stream."
        )
    if len(choices) > 1:
        raise InputError(f"Several could be the signal. Set signal.stream to one of: {listing(choices)}.")
    return choices[0]


def _candidates(streams: Sequence[Stream]) -> list[Stream]:
    """What the file calls a signal, or else spikes, or else the rest, unless all are behaviour by name."""
    for role in ("signal", "spikes"):
        if stated := [stream for stream in streams if stream.role == role]:
            return stated
    rest = [stream for stream in streams if stream.role is None]
    if all(not stream.header and _is_behaviour(stream) for stream in rest):
        return []
    usual = [s for s in rest if not s.header and s.name.rpartition(".")[2].lower() in _USUAL_NAMES]
    # A name alone decides only against single channels, such as cues and axes.
    decided = len(usual) == 1 and all(s.channels == 1 < usual[0].channels for s in rest if s is not usual[0])
    return usual if decided else rest


def _is_behaviour(stream: Stream) -> bool:
    """Whether a variable's name says that it is not neural."""
    return not _BEHAVIOUR.isdisjoint(words_of(stream.name)) or bool(kinds_of([stream.name.split(".")[-1]]))


def _serves_for(name: str, stream: Stream, contents: Contents) -> bool:
    """One file of settings serves both live runs and files, so an amplifier's name need not be in a file.

    That holds only where there is nothing to choose, and the name is not meant for something else in it.
    """
    others = [other.name for other in contents.streams if other is not stream]
    if stream.header or name in contents.unusable or get_close_matches(name, others, cutoff=0.8):
        return False
    return stream.role in ("signal", "spikes") or not others


def has_channels(stream: Stream, wanted: Sequence[int | str]) -> bool:
    """Whether a stream has any of the wanted channels under its name."""
    names = {form.casefold() for name in stream.names or () for form in (name, split_unit(name)[0])}
    return any(isinstance(channel, str) and channel.casefold() in names for channel in wanted)


def find_channels(stream: Stream, wanted: Sequence[int | str], setting: str) -> list[int]:
    """The columns that a setting means. A name need not repeat its unit."""
    labels = stream.names or ("",) * stream.channels
    whole = {split_unit(label)[0].casefold(): label for label in labels}
    meant = (
        each if each in labels or isinstance(each, int) else whole.get(each.casefold(), each)
        for each in wanted
    )
    return [find_channel(labels, channel, f"{setting}: {stream.name!r}") for channel in meant]

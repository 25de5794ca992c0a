"""Seeing which streams there are, and picking the one that is meant."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import pylsl

from bci_rt.config.header import called, identities, is_hand_type, is_marker_type, is_neural_type
from bci_rt.config.non_neural import kinds_of
from bci_rt.config.sources import is_spike_type
from bci_rt.errors import InputError, shorten
from bci_rt.lsl.scope import lab_file

Info: TypeAlias = pylsl.StreamInfo

OWN_STREAMS = ("bci-rt-states", "bci-rt-events")
_OTHER_TYPES = ("quality", "telemetry", "orientation", "video", "videoraw", "videocompressed")
LOOK_S = 0.75
"""liblsl asks each local outlet in turn only after half a second, so a shorter look hides duplicates."""


def look(wait_s: float = LOOK_S) -> list[Info]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda info: (info.name(), info.source_id()))


def find(seen: Sequence[Info], wanted: str | None) -> list[Info]:
    """The streams with this name, source id or type, or with several of these."""
    return called(wanted, seen, _names)


def _names(info: Info) -> tuple[str, ...]:
    details = f"{info.nominal_srate():g}Hz", f"{info.channel_count()}ch", info.hostname()
    return info.name(), info.source_id(), info.type(), *details


def unique_name(info: Info, seen: Sequence[Info]) -> str | None:
    """The simplest value of a setting that means this stream and no other, if there is one."""
    return next((word for word in identities(*_names(info)) if find(seen, word) == [info]), None)


def is_hand(info: Info) -> bool:
    return is_hand_type(info.type()) and info.channel_format() != pylsl.cf_string


def is_markers(info: Info) -> bool:
    return is_marker_type(info.type()) and info.name() not in OWN_STREAMS


def is_signal(info: Info) -> bool:
    """Amplifiers announce all sorts of types, so it is any regular stream of numbers that is nothing else."""
    regular = info.nominal_srate() > 0 and info.channel_format() != pylsl.cf_string
    return regular and not is_hand(info) and not is_markers(info) and not is_other_sensor(info)


def is_other_sensor(info: Info) -> bool:
    """Whether its type says muscle, motion or the like."""
    return bool(kinds_of([""], [info.type()])) or info.type().strip().lower() in _OTHER_TYPES


def is_spike_events(info: Info) -> bool:
    numbers = info.channel_format() != pylsl.cf_string
    return numbers and not info.nominal_srate() and is_spike_type(info.type())


def narrowed(streams: Sequence[Info], *tests: Callable[[Info], bool]) -> list[Info]:
    """Those that pass each test in turn. A test that none passes is passed over."""
    left = list(streams)
    for test in tests:
        left = list(filter(test, left)) or left
    return left


def choose(
    seen: Sequence[Info], setting: str, wanted: str | None, fits: Callable[[Info], bool]
) -> Info | None:
    """The stream that is `wanted`, or else the only one that `fits`. Several are an InputError.

    The streams of one device may share a name and a source id, and then their types decide.
    """
    matches = find(seen, wanted) if wanted else list(filter(fits, seen))
    matches = narrowed(matches, lambda info: info.channel_format() != pylsl.cf_string, fits)
    if len({(info.name(), info.source_id()) for info in matches}) == 1:
        neural = setting == "signal.stream"
        matches = narrowed(matches, lambda info: is_neural_type(info.type()) == neural)
    if len(matches) > 1:
        what = f"are called {wanted!r}" if wanted else f"could be {setting}"
        names = [repr(name) for info in matches if (name := unique_name(info, seen))]
        advice = (
            f"Set {setting} to one of: {shorten(names)}."
            if names
            else f"Stop or rename all but the one for {setting}."
        )
        raise InputError(f"{len(matches)} streams {what}: {_listing(matches)}. {advice}")
    if matches and matches[0].channel_format() == pylsl.cf_string:
        raise InputError(f"The stream {wanted!r} carries text. Set {setting} to a stream of numbers.")
    return matches[0] if matches else None


def not_found(seen: Sequence[Info], setting: str, wanted: str | None, scope: str) -> str:
    """Why there is nothing to connect to, and what to try."""
    what = f"is called {wanted!r} ({setting})"
    if not wanted:
        what = f"looks like the one for {setting}, which is not set"
    return f"No stream {what}. Seen: {_listing(seen) or 'none'}. {remedy(scope)}"


def remedy(scope: str) -> str:
    file = lab_file()
    if file.named:
        where = 'For one on another computer, check the file in LSLAPICFG, which overrides lsl.scope = "lab".'
    elif scope == "machine":
        where = 'For one on another computer, set lsl.scope = "lab".'
    else:
        where = "For one on another computer, check the firewalls."
    if session := file.settings.get("lab.SessionID"):
        where += f" Only streams with the SessionID {session!r} of {file.path} can be seen."
    return f"Start its program, or `bci-rt sim`. {where}"


def _listing(streams: Sequence[Info]) -> str:
    return shorten(
        f"{info.name()!r} ({info.type()}, {info.channel_count()} channels at {info.nominal_srate():g} Hz, "
        f"source id {info.source_id()!r} on {info.hostname()})"
        for info in streams
    )

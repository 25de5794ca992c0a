"""Telling which channels are not neural, in streams and files alike: by type, label, unit or counting."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from bci_rt.arrays import Array, Bools
from bci_rt.errors import shorten
from bci_rt.recording import Layout, Recording

Include = Iterable[str | int]
"""`signal.include`: names, patterns or positions."""

COUNTING = "counting or ramping"
CODES = ("trigger", "counter")
"""The kinds whose values are no measurements, and take no scale."""
_LAST_RESORT = ("auxiliary", "analogue input", COUNTING)
"""Where nothing else is left, these are taken for the signal: an amplifier may be wired to such inputs."""


def _compiled(patterns: Mapping[str, str]) -> dict[str, re.Pattern[str]]:
    return {kind: re.compile(pattern) for kind, pattern in patterns.items()}


# Words that say what a channel is wherever they stand in its label.
_ANYWHERE = _compiled(
    {
        "muscle": r"(hd|[lrs])?emg[a-z]*|[a-z]{3,}emg|muscle|chin|submental|masseter|(bi|tri)ceps|deltoid"
        r"|flexor|extensor|forearm|tibialis",
        "eye": r"[hvlr]?eog[a-z]*|eyes?|eyegaze|eyetrack[a-z]*|gaze[a-z]*|pupil[a-z]*|blinks?",
        "heart": r"[lr]?e[ck]g[a-z]*|heart(rate|beat)?|ppg|bvp|pleth[a-z]*",
        "trigger": r"trig(?!on|em)[a-z]*|marker[a-z]*|mkr|ttl|digital[a-z]*|annotations?|buttons?",
        "counter": r"[a-z]*counter|(sample|packet|package|frame)(index|idx|num|number|no|id|count)",
        "clock": r"[a-z]*timestamps?|clock|sysclock|unixtime|datetime",
        "motion": r"accel[a-z]*|gyros?|gyroscope|magnetometer|quat(ernion)?|imu|mocap|joystick|gamepad"
        r"|cursor|mouse[xy]|velocity|torque|(data)?glove|goniometer|dynamometer|encoder",
        "analogue input": r"ainp|analog(ue)?(in|input|out)?",
        "auxiliary": r"aux[a-z]*|misc|gsr|eda|respiration|respiratory|airflow|snore|spo|sao|osat|temperature"
        r"|battery|photo(diode|cell|sensor)|photic|audio|microphone|impedances?|rssi|vdd|cq|interpolated",
    }
)
# What says so only as the whole label: `Stim` is a trigger, but `STN stim 2` is a contact.
_WHOLE = _compiled(
    {
        "eye": r"[lr]oc",
        "heart": r"hr|pr|bpm|pulse( rate)?",
        "trigger": r"sti|stim(ulus)?( code| type)?|status|events?( code| id| type)?|mark|sync[h]?( pulse)?"
        r"|din|dio|cue|label|condition|target( code| id)?",
        "counter": r"((sample|packet|package|frame|seq|sequence|trial|block) )?(index|idx|num|number|no|id)"
        r"|(sample|packet|package|frame) count|sample|packet|frame|seq|sequence|trial|ticks?|count|cnt",
        "clock": r"((lsl|unix|device|system|elapsed) )?time( stamps?)?( (s|ms|us|sec|seconds))?|seconds",
        "motion": r"(acc|gyr|mag|pos|vel|hand|stick|mouse|wrist|finger|target|rot) ?[xyz]|[xyz] (pos|vel|acc)"
        r"|(pos|vel|position)( [a-z]+)?|position[xyz]|(grip )?force|speed|angle|mov|movement|motion"
        r"|kinematics|(orientation|rotation)( [a-z]+)?|yaw|pitch|roll|wheel|acc",
        "analogue input": r"adc|dac|dc",
        "auxiliary": r"resp|temp|mic|bio|other|not used|unused|link quality|validation indicator",
    }
)
# With a number, these also name depth electrodes and strips: anterior cingulate, anterior insula, temporal.
_ALSO_ANATOMY = {
    **dict.fromkeys(("acc", "gyr", "mag", "pos", "vel"), "motion"),
    **dict.fromkeys(("ai", "ain", "dc"), "analogue input"),
    **dict.fromkeys(("stim", "sti", "target"), "trigger"),
    **dict.fromkeys(("temp", "bio"), "auxiliary"),
    "ppg": "heart",
}
_ONLY_ANATOMY = ("loc", "roc", "hr", "pr", "mic", "id", "no", "count", "cnt")
"""With a number, these are electrodes, or their counts of spikes."""
_LEAST_CONTACTS = 4
"""An electrode has at least so many contacts, and a sensor has at most three axes."""
_FILLERS = frozenset(("ch", "chan", "channel", "eeg", "pol", "ref", "left", "right", "in", "input", "raw"))
_IMPLANTED = ("ecog", "seeg", "dbs", "lfp")
_UNITS = _compiled(
    {
        "motion": r"g|mg|[cm]?m(/s(\^?2|²)?)?|(deg(rees?)?|°|rad(ians?)?)(/s)?|dps|N|N\.?m|px|pixels?"
        r"|(centi|milli)?met(er|re)s?",
        "heart": r"bpm|BPM|mmHg",
        "clock": r"m?s|(milli)?seconds?",
        "auxiliary": r"%|percent|°C|degC|[cC]elsius|[uµμ]S|k?[oO]hms?",
    }
)
_UNIT_IN_LABEL = re.compile(r"(.+)[(\[]([^()\[\]]*)[)\]]\s*")
_LONGEST_LABEL = 200

_PIECES = 8
_FEWEST_PIECE_ROWS = 16
_MOST_PIECE_ROWS = 512
_PIECE_VALUES = 2**17
_GOLDEN_RATIO = 0.618

_RISING_SHARE = 0.98
_FEWEST_RISES = 12
_SAME_STEP_SHARE = 0.7
_FEWEST_SAME_STEPS = 32
_STEP_TOLERANCE = 0.01


def kinds_of(labels: Sequence[str], types: Sequence[str] = (), units: Sequence[str] = ()) -> dict[int, str]:
    """What each column is that is not neural, such as "muscle". `types` and `units` may be left out."""
    labels = [label[:_LONGEST_LABEL] for label in labels]
    blank = ("",) * len(labels)
    contacts = Counter(_stem(label) for label in labels)
    # A clinical amplifier's inputs start at `DC01`, and an electrode at `DC1`.
    padded = any(re.search(r"DC0\d", label) for label in labels)
    kinds = {}
    for column, (label, stated, unit) in enumerate(zip(labels, types or blank, units or blank, strict=True)):
        if bracketed := _UNIT_IN_LABEL.fullmatch(label):
            unit = unit or bracketed[2]
        implanted = stated.strip().lower() in _IMPLANTED or not set(_IMPLANTED).isdisjoint(_words(label))
        stem = _stem(label)
        electrode = implanted or (contacts[stem] >= _LEAST_CONTACTS and not (stem == "dc" and padded))
        kind = (
            _kind_of_label(stated[:_LONGEST_LABEL], electrode=True)
            or _kind_of_label(label, electrode)
            or _first(_UNITS, [unit.strip()])
        )
        if kind:
            kinds[column] = kind
    return kinds | _bare_axes(labels, len(kinds))


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())


def _stem(label: str) -> str:
    """A label without its unit, its numbers and the words that any label may have."""
    bracketed = _UNIT_IN_LABEL.fullmatch(label)
    words = words_of(bracketed[1] if bracketed else label)
    return " ".join(dict.fromkeys(word for word in words if word not in _FILLERS))


def words_of(name: str) -> list[str]:
    """The same words in lower case from `hand_vel`, `HandVel` and `hand.vel`."""
    return _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def _first(patterns: Mapping[str, re.Pattern[str]], texts: Sequence[str]) -> str | None:
    return next((kind for kind, pattern in patterns.items() if any(map(pattern.fullmatch, texts))), None)


def _kind_of_label(label: str, electrode: bool) -> str | None:
    """`electrode` says whether a name that could be either is to be taken for anatomy."""
    stem = _stem(label)
    if re.search(r"\d", label):
        if stem in _ONLY_ANATOMY:
            return None
        # So written, these are a MEG's trigger and an export's axis.
        if stem in _ALSO_ANATOMY and not re.search(r"STI ?\d{3}|^(pos|vel)_", label):
            return None if electrode else _ALSO_ANATOMY[stem]
    return _first(_ANYWHERE, _words(label) + words_of(label)) or _first(_WHOLE, [stem])


def _bare_axes(labels: Sequence[str], others: int) -> dict[int, str]:
    """`x` and `y` beside a signal, unless its channels go by the alphabet."""
    letters = [label.strip().lower() for label in labels]
    axes = {column: "motion" for column, letter in enumerate(letters) if letter in ("x", "y", "z")}
    beside = others + len(axes) < len(labels)
    return axes if beside and {"x", "y"} <= set(letters) and "w" not in letters else {}


def counts_or_ramps(samples: Array) -> Bools:
    """For each column of samples × channels, whether it only counts or ramps, with wraps or without.

    Such a channel nearly always rises when it changes, or mostly changes by one and the same step. An
    electrode does neither, however far it drifts, since its noise goes both ways.
    """
    with np.errstate(all="ignore"):
        steps = np.diff(samples.astype(np.float64), axis=0)
        rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    changes = rises + falls
    found = (changes >= _FEWEST_RISES) & (rises >= _RISING_SHARE * changes)
    mostly_one_way = (changes >= _FEWEST_SAME_STEPS) & (
        np.maximum(rises, falls) >= _SAME_STEP_SHARE * changes
    )
    for column in np.flatnonzero(mostly_one_way & ~found):
        moves = steps[:, column][np.isfinite(steps[:, column]) & (steps[:, column] != 0)]
        usual = np.median(moves) if len(moves) else 0.0
        same = np.sum(abs(moves - usual) <= _STEP_TOLERANCE * abs(usual))
        found[column] = same >= _SAME_STEP_SHARE * changes[column]
    return np.asarray(found)


def excerpts(read: Callable[[int, int], Array], samples: int, channels: int) -> Array:
    """Short stretches from all over a recording, in order, unevenly spaced so that no rhythm aliases."""
    rows = min(_MOST_PIECE_ROWS, max(_FEWEST_PIECE_ROWS, _PIECE_VALUES // channels))
    if samples <= _PIECES * rows:
        return read(0, samples)
    share = samples // _PIECES
    starts = (piece * share + int(piece * _GOLDEN_RATIO % 1 * (share - rows)) for piece in range(_PIECES))
    return np.concatenate([read(start, start + rows) for start in starts])


def included(layout: Layout, include: Include) -> frozenset[int]:
    """The columns that `signal.include` takes back. Raises InputError for a name that none has."""
    columns: set[int] = set()
    for channel in include:
        pattern = str(channel).lower()
        labels = layout.labels if "*" in pattern else ()
        matching = {at for at, label in enumerate(labels) if fnmatchcase(label.lower(), pattern)}
        columns |= matching or layout.columns_of([channel])
    return frozenset(columns)


def set_aside(
    layout: Layout,
    include: Include = (),
    types: Sequence[str] = (),
    units: Sequence[str] = (),
    samples: Array | None = None,
) -> tuple[Layout, tuple[str, ...]]:
    """`layout` with what is not neural set aside and `include` taken back, and notes on what is new.

    `types` and `units` have one entry for each column, and `samples` come from `excerpts`.
    """
    kinds = kinds_of(layout.names or ("",) * layout.channels, types, units)
    if samples is not None:
        kinds = dict.fromkeys(np.flatnonzero(counts_or_ramps(samples)).tolist(), COUNTING) | kinds
    wanted = included(layout, include)
    before = set(layout.aside) - wanted
    new = {column: kind for column, kind in sorted(kinds.items()) if column not in before | wanted}
    notes: tuple[str, ...] = ()
    if len(before) + len(new) == layout.channels:
        kept = {column: kind for column, kind in new.items() if kind in _LAST_RESORT}
        new = {column: kind for column, kind in new.items() if column not in kept}
        if set(kept.values()) - {COUNTING}:
            notes = (f"Taken for the signal, since no channel looks neural: {_listed(layout, kept)}.",)
    if new:
        notes += (f"Set aside as not neural: {_listed(layout, new)}. signal.include takes a channel back.",)
    return replace(layout, aside=tuple(sorted({*before, *new}))), notes


def only_neural(recording: Recording, include: Include = (), types: Sequence[str] = ()) -> Recording:
    """The recording with `set_aside` applied by its labels and its samples."""
    layout = recording.layout
    samples = excerpts(recording.read, recording.samples, layout.channels)
    layout, notes = set_aside(layout, include, types, samples=samples)
    return replace(recording, layout=layout, notes=tuple(dict.fromkeys(recording.notes + notes)))


def _listed(layout: Layout, kinds: Mapping[int, str]) -> str:
    labels = layout.labels
    by_kind = defaultdict(list)
    for column, kind in kinds.items():
        by_kind[kind].append(labels[column] if layout.names else f"channel {column}")
    return "; ".join(f"{shorten(names)} ({kind})" for kind, names in by_kind.items())

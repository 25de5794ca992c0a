"""Finding a model's channels in a signal: by every label that is usable, and by position only aloud."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bci_rt.config.non_neural import kinds_of
from bci_rt.errors import InputError, shorten
from bci_rt.recording import Layout

_RATE_TOLERANCE = 1e-3
_MOST_LEFT_OUT = 0.25
"""The share of a model's channels that may be left out because their labels do not tell which they are."""


@dataclass(frozen=True)
class Match:
    """Where a model's channels lie."""

    columns: list[int]
    """In the signal, for each channel that the model decodes."""
    unsure: tuple[int, ...] = ()
    """Those of `columns` that may be another channel, and so must be left out."""
    warning: str | None = None
    remark: str | None = None
    """What is worth a line, though nothing could be better."""


def decoded_columns(layout: Layout) -> list[int]:
    """The columns that carry the neural signal."""
    if columns := sorted(set(range(layout.channels)) - set(layout.aside)):
        return columns
    raise InputError(
        "Every channel is set aside, so none is left to decode. Check signal.stream, hand.channels and the "
        'profile. To decode what is not neural, name it in signal.include, or set that to "*".'
    )


def match_channels(trained: Layout, layout: Layout) -> Match:
    """Where in `layout` the channels lie that were decoded in `trained`. Raises InputError."""
    wanted = decoded_columns(trained)
    if abs(layout.rate_hz / trained.rate_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"The signal's rate is {layout.rate_hz:g} Hz, but the model's is {trained.rate_hz:g} Hz. "
            f"Use a signal with the model's rate and its {len(wanted)} channels, "
            "or train a model on this one."
        )
    if trained.names == layout.names:
        remark = "Channels with blank or repeated labels go by position."
        vague = trained.names and not set(_places(trained.names).values()).issuperset(wanted)
        match = Match(_by_position(trained, layout), remark=remark if vague else None)
    elif trained.names and layout.names:
        match = _by_label(trained, layout)
    elif trained.names:
        warning = (
            "The signal has no channel labels, so the model's channels go by position. Check their order."
        )
        match = Match(_by_position(trained, layout), warning=warning)
    else:
        remark = "The model has no channel labels, so its channels go by position."
        match = Match(_by_position(trained, layout), remark=remark)
    kinds = kinds_of(layout.names) if layout.names and layout.aside else {}
    odd = [layout.labels[column] for column in match.columns if column in kinds and column in layout.aside]
    if odd:
        text = f"The model decodes what does not look neural: {shorten(odd, 8)}. If so, train it again."
        return replace(match, warning=f"{match.warning or ''} {text}".strip())
    return match


def _by_position(trained: Layout, layout: Layout) -> list[int]:
    wanted = decoded_columns(trained)
    if layout.channels == trained.channels:
        return wanted
    if layout.channels - len(layout.aside) == len(wanted):
        return decoded_columns(layout)
    if layout.channels == len(wanted):
        return list(range(layout.channels))
    raise InputError(
        f"The signal has {layout.channels} channels, but the model was trained on {trained.channels}. "
        "Use the same channels, or train a model on these."
    )


def _by_label(trained: Layout, layout: Layout) -> Match:
    wanted = decoded_columns(trained)
    ours = trained.names or ()
    theirs = layout.names or ()
    found = _pairs(ours, theirs) | _pairs(_folded(ours), _folded(theirs))
    lost = [column for column in wanted if column not in found]
    if not lost:
        return Match([found[column] for column in wanted])
    # A channel whose label is good and belongs to no channel of the model is another electrode.
    named_ours = set(_places(_folded(ours)).values())
    named_theirs = set(_places(_folded(theirs)).values())
    free = sorted(set(range(layout.channels)) - set(found.values()) - set(layout.aside))
    if named_ours.issuperset(lost):
        free = [at for at in free if at not in named_theirs]
    names = shorten((trained.labels[column] for column in lost), 8)
    if len(free) < len(lost):
        raise InputError(
            f"The signal's {layout.channels} channels lack {len(lost)} of the model's {len(wanted)}: "
            f"{names}. Use the channels that it was trained on, or train a new model."
        )
    problem = f"Blank or repeated labels do not tell where the model's channel {names} lies"
    unsure: tuple[int, ...] = ()
    if all(here == there for here, there in found.items()) and set(lost) <= set(free):
        free = lost
        outcome = "No other has moved, so it goes by position"
    elif len(free) == 1:
        outcome = f"It is taken to be {layout.labels[free[0]]}, the only one left"
    elif len(lost) <= _MOST_LEFT_OUT * len(wanted):
        unsure = tuple(free[: len(lost)])
        outcome = "Others have moved, so it is left out"
    else:
        raise InputError(f"{problem}, and the order has changed. Give each channel a label of its own.")
    found |= zip(lost, free, strict=False)
    warning = f"{problem}. {outcome}. Give each channel a label of its own."
    return Match([found[column] for column in wanted], unsure, warning)


def _folded(names: Sequence[str]) -> list[str]:
    return [" ".join(name.casefold().split()) for name in names]


def _places(names: Sequence[str]) -> dict[str, int]:
    """The column of each label that is neither blank nor repeated."""
    columns = defaultdict(list)
    for column, name in enumerate(names):
        columns[name].append(column)
    return {name: at[0] for name, at in columns.items() if name and len(at) == 1}


def _pairs(ours: Sequence[str], theirs: Sequence[str]) -> dict[int, int]:
    places = _places(theirs)
    return {column: places[name] for name, column in _places(ours).items() if name in places}

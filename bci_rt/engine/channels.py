"""Finding channels: by name or position, and a model's among those of another signal."""

from collections.abc import Iterable, Sequence

import numpy as np

from bci_rt.arrays import Bools
from bci_rt.errors import InputError, shorten, suggest
from bci_rt.recording import Layout

_RATE_TOLERANCE = 1e-3


def decoded_columns(layout: Layout) -> list[int]:
    """The columns that carry the neural signal."""
    if columns := sorted(set(range(layout.channels)) - set(layout.aside)):
        return columns
    raise InputError(
        "Every channel is set aside, so none is left to decode. Check hand.channels and the profile."
    )


def find_column(layout: Layout, channel: str | int) -> int:
    """The column with this name, in any letter case, or at this position."""
    if isinstance(channel, int):
        if 0 <= channel < layout.channels:
            return channel
        raise InputError(
            f"There is no channel {channel}. Give a name, or a position from 0 to {layout.channels - 1}."
        )
    for labels, name in (
        (layout.labels, channel),
        ([label.lower() for label in layout.labels], channel.lower()),
    ):
        if name in labels:
            return labels.index(name)
    if channel.isdecimal():
        return find_column(layout, int(channel))
    raise InputError(f"There is no channel {channel!r}. {suggest(channel, layout.labels)}")


def mask_of(layout: Layout, columns: Sequence[int], channels: Iterable[str | int]) -> Bools:
    """Which of `columns` are among `channels`."""
    return np.isin(columns, [find_column(layout, channel) for channel in channels])


def match_columns(trained: Layout, layout: Layout) -> list[int]:
    """Where in `layout` the channels lie that were decoded in `trained`."""
    if abs(layout.rate_hz / trained.rate_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"The signal's rate is {layout.rate_hz:g} Hz, but the model's is {trained.rate_hz:g} Hz. "
            f"Use a signal with the model's rate and its {len(decoded_columns(trained))} channels, "
            "or train a model on this one."
        )
    wanted = decoded_columns(trained)
    if trained.names and layout.names and trained.names != layout.names:
        places = {name: column for column, name in enumerate(layout.names)}
        names = [trained.names[column] for column in wanted]
        if missing := [name for name in names if name not in places]:
            raise InputError(
                f"The signal's {layout.channels} channels lack {len(missing)} of the model's {len(names)}: "
                f"{shorten(missing, 8)}. Use the channels that it was trained on, or train a new model."
            )
        if len(set(names)) == len(names):
            return [places[name] for name in names]
    if layout.channels == trained.channels:
        return wanted
    if len(columns := decoded_columns(layout)) == len(wanted):
        return columns
    raise InputError(
        f"The signal has {layout.channels} channels, but the model was trained on {trained.channels}. "
        "Use the same channels, or train a model on these."
    )

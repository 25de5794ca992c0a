"""What is measured of a model's channels before any feature is.

The limits, bad channels, mains and thresholds use no movement or labels. They come from quantiles over pieces
spread through the recordings, so an artefact hardly moves them, and neither does the choice of pieces.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.config.signal import Cleaning
from bci_rt.dsp.fitting import change_sizes
from bci_rt.dsp.quality import (
    BESIDE_HZ,
    FLAT,
    FLAT_BELOW,
    GOOD,
    HUM_HZ,
    LEAST_HUM_RATE_HZ,
    NOISY,
    NOISY_ABOVE,
)
from bci_rt.errors import InputError
from bci_rt.model.matching import decoded_columns as decoded_columns
from bci_rt.model.matching import match_channels
from bci_rt.recording import Layout, Recording
from bci_rt.settings import Recipe

EXCLUDED = 3
QUALITIES = {GOOD: "good", FLAT: "flat", NOISY: "noisy", EXCLUDED: "excluded"}
NO_LIMIT = 1e30

_PIECES = 20
_MOST_VALUES = 2**24
"""For spectra and thresholds, whose pieces are all in memory at once."""
_SIZE_PIECES = 240
_QUIET = 0.25
"""The quantile that stands for quiet signal. A patient may chew or talk for half of the time."""
_JUMP_ROUGHNESSES = 30
_JUMP_PEAKS = 4
"""A step between samples is a fault if it exceeds both so many mean steps and so many typical peaks."""
_HUM_RATIO = 3.0
_FEWEST_ROWS = 16
_KERNEL_TYPES = (np.int16, np.int32, np.float32)


@dataclass(frozen=True)
class ChannelStats:
    """Arrays have one value for each decoded channel of `layout`, in microvolts."""

    layout: Layout
    mains_hz: float
    verdicts: Ints
    """Keys of `QUALITIES`. Only good channels are used."""
    roughness: Floats
    """The mean step from one sample to the next, while the signal is quiet."""
    jump: Floats
    """No step smaller than this is a fault."""
    thresholds: Mapping[str, Floats] = field(default_factory=dict)
    """For the features that need them, by name."""

    @property
    def measured(self) -> bool:
        """False for a blank one."""
        return not (self.roughness == 1).all()

    def same_as(self, other: "ChannelStats") -> bool:
        ours, theirs = (
            [each.verdicts, each.roughness, each.jump, *each.thresholds.values()] for each in (self, other)
        )
        alike = (self.layout, self.mains_hz, len(ours)) == (other.layout, other.mains_hz, len(theirs))
        return alike and all(map(np.array_equal, ours, theirs))

    @classmethod
    def blank(cls, cleaning: Cleaning, layout: Layout) -> "ChannelStats":
        """For a signal of which nothing is known yet."""
        count = len(decoded_columns(layout))
        verdicts = np.full(count, GOOD, np.int64)
        return cls(layout, cleaning.mains_hz or 0.0, verdicts, np.ones(count), np.full(count, NO_LIMIT))


class _Piece(NamedTuple):
    """Raw samples × all of a recording's columns, with the scale of each and which are the model's."""

    samples: Array
    scale: Floats
    columns: Ints

    def microvolts(self) -> Floats:
        """Samples × the model's channels, with 0 for what is not finite."""
        values = self.samples.take(self.columns, axis=1) * self.scale[self.columns]
        values[~(abs(values) < NO_LIMIT)] = 0
        return np.asarray(values, np.float64)

    def change_sizes(self) -> Floats:
        """2 × the model's channels: the mean and the largest step between samples."""
        dtype = self.samples.dtype if self.samples.dtype in _KERNEL_TYPES else np.float64
        totals, peaks = np.zeros((2, len(self.scale)))
        change_sizes.bind(np.ascontiguousarray(self.samples, dtype), self.scale, NO_LIMIT, totals, peaks)()
        return np.array([totals / (len(self.samples) - 1), peaks])[:, self.columns]


def measure_channels(
    recipe: Recipe,
    recordings: Sequence[Recording],
    exclude: Iterable[str | int] = (),
    layout: Layout | None = None,
) -> ChannelStats:
    """Survey the recordings' calibration. All must have the channels of `layout`, or else of the first.

    What a session's operator had excluded at its end is left out too.
    """
    first = recordings[0]
    cleaning = recipe.signal
    layout = layout or first.layout
    excluded = _as_columns_of(layout, first, first.layout.columns_of(exclude))
    for each in recordings:
        excluded |= _as_columns_of(layout, each, each.changes[-1].excluded if each.changes else frozenset())
    pieces = [piece.microvolts() for piece in _spread_pieces(recordings, layout, _PIECES)]
    roughness, peak = _quiet_sizes(_spread_pieces(recordings, layout, _SIZE_PIECES))
    jump = np.maximum(_JUMP_ROUGHNESSES * roughness, _JUMP_PEAKS * peak)

    verdicts = np.where(np.isin(decoded_columns(layout), list(excluded)), EXCLUDED, GOOD)
    if cleaning.guard:
        alive = roughness[(verdicts == GOOD) & (roughness > 0)]
        typical = np.median(alive) if len(alive) else 0.0
        verdicts[(verdicts == GOOD) & (roughness <= FLAT_BELOW * typical)] = FLAT
        verdicts[(verdicts == GOOD) & (roughness > NOISY_ABOVE * typical)] = NOISY
    if GOOD not in verdicts:
        raise InputError(
            "Every channel is flat or excluded. Check the amplifier and signal.exclude; "
            "for sparse counts, set signal.guard = false."
        )

    mains_hz = recordings[0].mains_hz if cleaning.mains_hz is None else cleaning.mains_hz
    if mains_hz is None:
        mains_hz = _find_mains_hz(pieces, layout.rate_hz) if cleaning.notches else 0.0
    for piece in pieces:
        _reference(piece, verdicts, cleaning)
    levels = {name: feature.thresholds(pieces, layout.rate_hz) for name, feature in recipe.features.items()}
    return ChannelStats(
        layout,
        mains_hz,
        verdicts.astype(np.int64),
        np.where(roughness > 0, roughness, 1.0),
        np.where(cleaning.guard & (jump > 0), jump, NO_LIMIT),
        {name: level for name, level in levels.items() if level is not None},
    )


def _columns_in(recording: Recording, trained: Layout) -> list[int]:
    try:
        return match_channels(trained, recording.layout).columns
    except InputError as error:
        raise InputError(f"{recording.source} does not match the first recording. {error}") from None


def _as_columns_of(trained: Layout, recording: Recording, columns: frozenset[int]) -> set[int]:
    pairs = zip(decoded_columns(trained), _columns_in(recording, trained), strict=True)
    return {ours for ours, theirs in pairs if theirs in columns}


def _quiet_sizes(pieces: Iterable[_Piece]) -> Floats:
    """Each channel's mean and largest step between samples. One that is mostly still has neither."""
    sizes = np.array([piece.change_sizes() for piece in pieces])
    sizes = sizes[sizes.any(axis=(1, 2))] if sizes.any() else sizes
    quiet, middle = np.quantile(sizes, [_QUIET, 0.5], axis=0)
    return np.asarray(np.where(quiet > FLAT_BELOW * middle, quiet, middle), np.float64)


def _spread_pieces(recordings: Sequence[Recording], trained: Layout, count: int) -> Iterator[_Piece]:
    for recording in recordings:
        yield from _pieces(recording, trained, -(-count // len(recordings)))


def surveyed_spans(recording: Recording) -> list[range]:
    """The samples on which a recording's channels are measured."""
    stop = recording.surveyed_until or recording.samples
    spans = (range(span.start, min(span.stop, stop)) for span in recording.calibration or ())
    return [span for span in spans if len(span) > 1] or [range(recording.samples)]


def _pieces(recording: Recording, trained: Layout, count: int) -> Iterator[_Piece]:
    """Stretches of up to a second."""
    if recording.samples < 2:
        raise InputError(f"{recording.source} holds {recording.samples} samples. Choose another recording.")
    layout = recording.layout
    columns = np.array(_columns_in(recording, trained))
    spans = surveyed_spans(recording)
    rows = max(_FEWEST_ROWS, min(round(layout.rate_hz), _MOST_VALUES // _PIECES // len(columns)))
    rows = min(rows, max(map(len, spans)))
    scale = np.array(layout.scale, np.float64) if layout.scale else np.ones(layout.channels)
    count = min(count, -(-sum(map(len, spans)) // rows))
    room = np.array([max(0, len(span) - rows + 1) for span in spans])
    for place in np.linspace(0, room.sum() - 1, count).astype(int).tolist():
        index = int(np.searchsorted(room.cumsum(), place, side="right"))
        start = spans[index].start + place - int(room[:index].sum())
        yield _Piece(recording.read(start, start + rows), scale, columns)


def _find_mains_hz(pieces: Sequence[Floats], rate_hz: float) -> float:
    """Whichever of 50 and 60 Hz stands higher above its neighbours, or 0 if neither stands out."""
    if rate_hz < LEAST_HUM_RATE_HZ:
        return 0.0
    around_hz = np.add.outer(HUM_HZ, BESIDE_HZ)
    phases = 2 * np.pi * around_hz[..., None] / rate_hz
    waves_of = {
        rows: np.exp(1j * phases * np.arange(rows)) * np.hanning(rows) for rows in {*map(len, pieces)}
    }
    powers = []
    for piece in pieces:
        waves = waves_of[len(piece)]
        centred = piece - piece.mean(axis=0)
        powers.append((waves.real @ centred) ** 2 + (waves.imag @ centred) ** 2)
    power = np.median(powers, axis=0).mean(axis=-1)
    ratios = power[:, 0] / (power[:, 1:].mean(axis=1) + np.finfo(float).tiny)
    return float(around_hz[ratios.argmax(), 0]) if ratios.max() > _HUM_RATIO else 0.0


def array_bounds(cleaning: Cleaning, channels: int) -> Ints:
    """Where each array starts, and the last one ends."""
    return np.array([*range(0, channels, cleaning.array_size or channels), channels], np.int64)


def _reference(piece: Floats, verdicts: Ints, cleaning: Cleaning) -> None:
    if cleaning.reference == "none":
        return
    for start, stop in pairwise(array_bounds(cleaning, len(verdicts))):
        array = piece[:, start:stop]
        good = verdicts[start:stop] == GOOD
        if good.sum() < 2:
            continue
        if cleaning.reference == "average":
            array -= (array @ good / good.sum())[:, None]
        else:
            array -= np.median(array[:, good], axis=1, keepdims=True)

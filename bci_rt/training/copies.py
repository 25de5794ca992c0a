"""Finding channels that are the controller itself, wired into the amplifier or saved beside the signal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.dsp.quality import GOOD
from bci_rt.errors import shorten
from bci_rt.model.channels import ChannelStats
from bci_rt.model.matching import match_channels
from bci_rt.recording import Recording
from bci_rt.training.dataset import Dataset

_MOMENTS = 200
_LEAST_APART_S = 0.1
_MEAN_S = 0.02
_CHANGE_S = 1.0
"""Changes over so long are compared, since two drifts correlate by chance."""
_LAGS_S = np.linspace(-0.3, 0.3, 31)
_MOMENTS_PER_AXIS = 15
_EXACT = 0.98
"""No electrode follows a movement as closely as this sample by sample."""
_CLOSE = 0.8
_UNRELATED = 0.5
"""Nor do a few follow it closely while all their neighbours hardly do."""


def with_copy_warnings(data: Dataset, recordings: Sequence[Recording]) -> Dataset:
    """`data`, with a warning for each of its recordings that seems to hold a copy of the movement."""
    if data.classes:
        return data
    found = filter(None, (_warning(each, data.channel_stats) for each in recordings))
    return replace(data, warnings=(*data.warnings, *dict.fromkeys(found)))


def _warning(recording: Recording, stats: ChannelStats) -> str | None:
    """A sentence on the channels in use that look like copies of the movement, if there are any."""
    columns = np.array(match_channels(stats.layout, recording.layout).columns)[stats.verdicts == GOOD]
    copies = _copies(recording, columns)
    if not copies.any():
        return None
    names = shorten((recording.layout.labels[column] for column in columns[copies]), 8)
    return (
        f"The fit rests on what looks like a copy of the controller, not brain signal: channel {names}. "
        "If it is one, put it in signal.exclude and fit again."
    )


def _copies(recording: Recording, columns: Ints) -> Bools:
    movement = recording.movement
    rate_hz = recording.layout.rate_hz
    rows = max(1, round(_MEAN_S * rate_hz))
    spans = recording.calibration or (range(recording.samples),)
    apart = max(rows, round(_LEAST_APART_S * rate_hz), sum(map(len, spans)) // _MOMENTS)
    starts = [start for span in spans for start in span[: len(span) - rows + 1 : apart]]
    if movement is None or len(movement.times_s) < 2 or len(starts) < _MOMENTS_PER_AXIS:
        return np.zeros(len(columns), bool)
    times_s = (np.array(starts) + rows // 2) / rate_hz
    shift = max(1, round(_CHANGE_S * rate_hz / apart))
    with np.errstate(all="ignore"):
        values = np.array(
            [_middle_and_mean(recording.read(start, start + rows), columns) for start in starts]
        )
        changes = np.nan_to_num(values[shift:] - values[:-shift], posinf=0, neginf=0)
        best = np.zeros(changes.shape[1])
        tracks = [track for track in (movement.position, movement.velocity) if track is not None]
        if movement.velocity is None:
            tracks.append(np.gradient(tracks[0], axis=0))
        for track in tracks:
            axes = np.ascontiguousarray(track.T)
            for lag_s in _LAGS_S:
                then = np.column_stack([np.interp(times_s + lag_s, movement.times_s, axis) for axis in axes])
                best = np.fmax(best, _correlation(then[shift:] - then[:-shift], changes))
    single, mean = best.reshape(2, -1)
    close = mean >= _CLOSE
    stand_out = 2 * close.sum() < len(columns) and not (mean[~close] > _UNRELATED).any()
    return np.asarray((single >= _EXACT) | (close & stand_out))


def _middle_and_mean(piece: Array, columns: Ints) -> Floats:
    return np.concatenate([piece[len(piece) // 2, columns], piece.mean(axis=0, dtype=np.float64)[columns]])


def _correlation(axes: Floats, channels: Floats) -> Floats:
    """The multiple correlation of each channel with the axes, over the rows at which those are known."""
    known = np.isfinite(axes).all(axis=1)
    if known.sum() < _MOMENTS_PER_AXIS * (axes.shape[1] + 1):
        return np.zeros(channels.shape[1])
    axes = axes[known] - axes[known].mean(axis=0)
    channels = channels[known]
    channels -= channels.mean(axis=0)
    explained = ((np.linalg.pinv(axes) @ channels) * (axes.T @ channels)).sum(axis=0)
    return np.asarray(np.sqrt(explained / np.einsum("ij,ij->j", channels, channels)))

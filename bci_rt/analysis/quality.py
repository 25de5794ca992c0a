"""The raw signal's condition: each channel's size, spectrum and verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from bci_rt.arrays import Floats
from bci_rt.config.electrodes import place_channels
from bci_rt.model.channels import NO_LIMIT, QUALITIES, ChannelStats, decoded_columns
from bci_rt.recording import Recording
from bci_rt.settings import Config

_PIECES = 12
_PIECE_S = 2.0
_FEWEST_ROWS = 256
_MOST_VALUES = 2**21
_HEAD_RADIUS_MM = 95.0


@dataclass(frozen=True)
class SignalQuality:
    """One entry for each decoded channel."""

    names: tuple[str, ...]
    positions_mm: Floats
    placed: bool
    """Whether the positions are known, and not just a grid in the channels' order."""
    verdicts: tuple[str, ...]
    rms: Floats
    """About the channel's mean, in microvolts where the file gives a unit."""
    frequencies_hz: Floats
    power: Floats
    """Frequencies × channels: Welch's estimate, in the square of that unit per hertz."""
    mains_hz: float
    unplaced: Sequence[str] = ()
    """The channels that the electrode layout does not cover."""

    def named(self, *verdicts: str) -> list[str]:
        """The channels that have one of these verdicts."""
        return [name for name, verdict in zip(self.names, self.verdicts, strict=True) if verdict in verdicts]


def measure_quality(config: Config, recording: Recording, channel_stats: ChannelStats) -> SignalQuality:
    """From medians over pieces spread through the recording, before any reference or notch."""
    layout = recording.layout
    columns = decoded_columns(layout)
    wanted = max(_FEWEST_ROWS, min(round(_PIECE_S * layout.rate_hz), _MOST_VALUES // len(columns)))
    rows = min(recording.samples, wanted)
    sizes, spectra = [], []
    for start in np.unique(np.linspace(0, recording.samples - rows, _PIECES).astype(int)).tolist():
        piece = (recording.read(start, start + rows) * np.array(layout.scale or 1.0))[:, columns]
        piece = np.where(abs(piece) < NO_LIMIT, piece, 0.0).astype(np.float64)
        frequencies_hz, power = signal.welch(piece, layout.rate_hz, nperseg=max(2, rows // 2), axis=0)
        sizes.append(piece.std(axis=0))
        spectra.append(power)
    arrays = math.ceil(len(columns) / (config.signal.array_size or len(columns)))
    names = tuple(layout.labels[column] for column in columns)
    scalp = None if config.signal.electrodes else _on_scalp(names)
    grid, unplaced = place_channels(config.signal.electrodes, layout, arrays)
    return SignalQuality(
        names=names,
        positions_mm=grid if scalp is None else scalp,
        placed=bool(config.signal.electrodes) or scalp is not None,
        verdicts=tuple(QUALITIES[verdict] for verdict in channel_stats.verdicts.tolist()),
        rms=np.median(sizes, axis=0),
        frequencies_hz=np.asarray(frequencies_hz[1:], np.float64),
        power=np.median(spectra, axis=0)[1:],
        mains_hz=channel_stats.mains_hz,
        unplaced=unplaced,
    )


def _on_scalp(names: Sequence[str]) -> Floats | None:
    """Channels × (x, y) in millimetres along the scalp, nose up, if these are all 10–05 names."""
    keys = [name.strip(". ").lower() for name in names]
    # A grid may well have contacts F1 to F8, but none has a midline.
    if not any(key.endswith("z") for key in keys):
        return None
    from mne.channels import get_builtin_montages, make_standard_montage

    # Its name differs between versions of mne.
    montage = max(name for name in get_builtin_montages() if name.endswith("_1005"))
    known = make_standard_montage(montage).get_positions()["ch_pos"]
    places = {name.lower(): place for name, place in known.items()}
    if not set(keys) <= set(places):
        return None
    x, y, z = np.array([places[key] for key in keys]).T
    from_top_mm = _HEAD_RADIUS_MM * np.arctan2(np.hypot(x, y), z)
    around_rad = np.arctan2(y, x)
    return np.column_stack([from_top_mm * np.cos(around_rad), from_top_mm * np.sin(around_rad)])

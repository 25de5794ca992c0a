"""Filter design. Filters are second-order sections as scipy lays them out."""

import math

import numpy as np
from numpy.typing import NDArray

from bci_rt.arrays import Floats
from bci_rt.dsp import butterworth as butter
from bci_rt.errors import InputError

SETTLING_DELAYS = 4
"""After so many of its delays or time constants, a recursive filter counts as settled."""
_NOTCH_WIDTH_HZ = 2.0
_FEWEST_STEPS = 10
"""In a half-life."""


def check_band(band_hz: tuple[float, float], rate_hz: float) -> None:
    """Refuse a band that a signal of this rate cannot hold."""
    if band_hz[1] >= rate_hz / 2:
        raise InputError(
            f"The band {band_hz[0]:g}–{band_hz[1]:g} Hz reaches the Nyquist frequency, {rate_hz / 2:g} Hz, "
            f"of this {rate_hz:g} Hz signal. Lower band_hz, or use a preset made for this rate."
        )


def butterworth(band_hz: tuple[float, float], order: int, rate_hz: float) -> Floats:
    """A band-pass, or a low-pass where the band starts at 0."""
    check_band(band_hz, rate_hz)
    if band_hz[0]:
        return butter.band_pass(order, band_hz, rate_hz)
    return butter.low_pass(order, band_hz[1], rate_hz)


def notches(mains_hz: float, count: int, rate_hz: float) -> Floats:
    """One section for each of the first `count` multiples of the mains frequency that lie below Nyquist."""
    centres = [mains_hz * multiple for multiple in range(1, count + 1)]
    sections = [_notch(centre, rate_hz) for centre in centres if 0 < centre < rate_hz / 2 - _NOTCH_WIDTH_HZ]
    return np.reshape(sections, (-1, 6))


def _notch(centre_hz: float, rate_hz: float) -> list[float]:
    """The section of `scipy.signal.iirnotch`: zeros on the unit circle, and poles just inside them."""
    centre = 2 * centre_hz / rate_hz
    width = centre / (centre_hz / _NOTCH_WIDTH_HZ)
    gain = 1 / (1 + math.tan(math.pi * width / 2))
    middle = -2 * gain * math.cos(math.pi * centre)
    return [gain, middle, gain, 1.0, middle, 2 * gain - 1]


def resting_state(sos: Floats) -> Floats:
    """Sections × 2: the state, in the transposed direct form II, after an input of 1 for ever."""
    states = np.empty((len(sos), 2))
    level = 1.0
    for state, b, a in zip(states, sos[:, :3], sos[:, 3:], strict=True):
        state[:] = level * np.linalg.solve([[1 + a[1], -1], [a[2], 1]], b[1:] - a[1:] * b[0])
        level *= b.sum() / a.sum()
    return states


def group_delay_s(sos: Floats, at_hz: float, rate_hz: float) -> float:
    """By how much the filter delays the envelope of a tone: −dφ/dω, by a central difference."""
    nudge_hz = at_hz * 1e-4
    below, above = _response(sos, np.array([at_hz - nudge_hz, at_hz + nudge_hz]), rate_hz)
    return float(-np.angle(above / below) / (4 * np.pi * nudge_hz))


def _response(sos: Floats, at_hz: Floats, rate_hz: float) -> NDArray[np.complex128]:
    """The filter's complex gain at each frequency."""
    delay = np.exp(-1j * (2 * np.pi * at_hz / rate_hz))
    response = np.ones(len(at_hz), np.complex128)
    for section in sos:
        response *= np.polyval(section[2::-1], delay) / np.polyval(section[:2:-1], delay)
    return response


def retention(time_constant_s: float, step_s: float) -> float:
    """The share of its last value that a one-pole smoother keeps at each step."""
    return float(np.exp(-step_s / time_constant_s)) if time_constant_s else 0.0


def rate_of(half_life_s: float, step_s: float) -> float:
    """The share that a running mean gives to each new step; 0 for a half-life of 0, which means off."""
    return 1 - float(0.5 ** min(step_s / half_life_s, 1 / _FEWEST_STEPS)) if half_life_s else 0.0

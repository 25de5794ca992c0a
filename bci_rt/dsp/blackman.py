"""Linear-phase filters under a Blackman window. Each passes half the amplitude at its edges."""

import numpy as np
from numpy.typing import NDArray

from bci_rt.arrays import Floats

_HALF_TRANSITION_CYCLES = 2.75
"""An edge is 5.5 / the filter's length in seconds hertz wide, and half of that lies on either side."""


def shortest_s(edge_hz: float) -> float:
    """The shortest filter whose transition at this edge stays clear of 0 Hz."""
    return _HALF_TRANSITION_CYCLES / edge_hz


def low_pass(edge_hz: float, length: int, rate_hz: float) -> Floats:
    """The taps of `scipy.signal.firwin`: a windowed sinc that passes 0 Hz whole."""
    edge = edge_hz / (rate_hz / 2)
    angles = np.linspace(-np.pi, np.pi, length)
    window = 0.42 + 0.5 * np.cos(angles) + 0.08 * np.cos(2 * angles)
    taps = edge * np.sinc(edge * (np.arange(length) - (length - 1) / 2)) * window
    return np.asarray(taps / taps.sum(), np.float64)


def analytic(band_hz: tuple[float, float], length: int, rate_hz: float) -> NDArray[np.complex128]:
    """A band-pass in the real part and its Hilbert transformer in the imaginary, oldest sample first."""
    low_hz, high_hz = band_hz
    times_s = (np.arange(length) - (length - 1) / 2) / rate_hz
    carrier = np.exp(-1j * np.pi * (low_hz + high_hz) * times_s)
    taps = 2 * low_pass((high_hz - low_hz) / 2, length, rate_hz) * carrier
    # An electrode's offset can be 1000 times the band's amplitude, and would show through the stop band.
    window = np.blackman(length)
    return np.asarray(taps - window * (taps.sum() / window.sum()), np.complex128)

"""Butterworth filters as second-order sections, which are those of `scipy.signal.butter`.

Loading scipy.signal takes a second, and a session is to start in two. The order of the operations decides
the last bits of a filter, and so whether a session that was recorded earlier replays exactly.
"""

import numpy as np
from numpy.typing import NDArray

from bci_rt.arrays import Floats

Roots = NDArray[np.complex128]

_TWICE_THE_RATE = 4.0
"""The design is made for a rate of 2, so that the Nyquist frequency is 1."""


def low_pass(order: int, edge_hz: float, rate_hz: float) -> Floats:
    """Sections × (b0, b1, b2, 1, a1, a2)."""
    edge = float(_warped(edge_hz, rate_hz))
    poles, gain = _digital(edge * _prototype(order), edge**order, 0)
    spare = [0.0] * (order % 2)
    return _sections([-1.0] * order + spare, np.append(poles, spare), gain)


def band_pass(order: int, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    """`order` sections × (b0, b1, b2, 1, a1, a2)."""
    low, high = _warped(band_hz, rate_hz)
    width = float(high - low)
    centre = float(np.sqrt(low * high))
    middles = _prototype(order) * width / 2
    spread = np.sqrt(middles**2 - centre**2)
    poles, gain = _digital(np.concatenate([middles + spread, middles - spread]), width**order, order)
    return _sections([-1.0] * order + [1.0] * order, poles, gain)


def _prototype(order: int) -> Roots:
    """The poles of the analogue low-pass with its edge at 1: evenly spaced on the unit circle's left half."""
    return np.asarray(-np.exp(1j * np.pi * np.arange(1.0 - order, order, 2) / (2 * order)))


def _warped(edges_hz: float | tuple[float, float], rate_hz: float) -> Floats:
    """The analogue frequencies that the bilinear transform takes to these."""
    shares = np.asarray(edges_hz, np.float64) / (rate_hz / 2)
    return np.asarray(_TWICE_THE_RATE * np.tan(np.pi * shares / 2))


def _digital(poles: Roots, gain: float, zeros_at_0_hz: int) -> tuple[Roots, float]:
    """An analogue filter's poles and gain after the bilinear transform."""
    factor = _TWICE_THE_RATE**zeros_at_0_hz / np.prod(_TWICE_THE_RATE - poles)
    return (_TWICE_THE_RATE + poles) / (_TWICE_THE_RATE - poles), gain * float(factor.real)


def _sections(zeros: list[float], poles: Roots, gain: float) -> Floats:
    """The poles nearest to the unit circle ring most, so they get their nearest zeros, and come last."""
    sections = []
    for pair in _pairs(poles):
        zeros = sorted(zeros, key=lambda zero: abs(zero - pair[0]))
        sections.append([*np.poly(zeros[:2]), *np.poly(pair).real])
        zeros = zeros[2:]
    sos = np.array(sections[::-1], np.float64)
    sos[0, :3] *= gain
    return sos


def _pairs(poles: Roots) -> list[Roots]:
    """Conjugates, and any two real poles, from the unit circle inwards."""
    pairs = [np.array([pole, pole.conjugate()]) for pole in np.sort(poles[poles.imag > 0])]
    real = poles[poles.imag == 0]
    if len(real):
        pairs.append(real[np.argsort(-abs(real))])
    return sorted(pairs, key=lambda pair: 1 - np.abs(pair)[0])

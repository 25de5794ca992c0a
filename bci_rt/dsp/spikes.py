"""The spike band in one pass: band-pass, threshold crossings and power, with all state in registers."""

from typing import Any

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.design import butterworth
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, fill, fma, load, store, where
from bci_rt.dsp.workspace import AGE, ROWS

ORDER = 4
STATE_ROWS = 2 * ORDER + 2


def resonators(band_hz: tuple[float, float], rate_hz: float) -> tuple[Floats, float]:
    """The Butterworth band-pass as sections (1 − z⁻²) / (1 − p z⁻¹ − q z⁻²): each (p, q), and the gain.

    A section then costs three operations and not five. The poles furthest from 1 come first, so that an
    electrode's offset is gone before it meets the others, which single precision needs.
    """
    sos = butterworth(band_hz, ORDER, rate_hz)
    feedback = -np.asarray(sos[:, 4:], np.float64)
    return feedback[np.argsort(feedback.sum(axis=1))], float(np.prod(sos[:, 0]))


@helper
def _resonate(x: Any, p: Any, q: Any, last: Any, before: Any) -> tuple[Any, Any, Any]:
    now = fma(last, p, fma(before, q, x))
    return now - before, now, last


@Kernel
def spike_band(
    clock: Ints, source: Array, feedback: Array, threshold: Array, refractory: int, state: Array, sums: Array
) -> None:
    """Add to `sums` the falls through `threshold` (row 0) and the squares (row 1), without the filter's gain.

    A fall counts only `refractory` samples or more after the last that counted.
    """
    p0, q0, p1, q1 = feedback[0, 0], feedback[0, 1], feedback[1, 0], feedback[1, 1]
    p2, q2, p3, q3 = feedback[2, 0], feedback[2, 1], feedback[3, 0], feedback[3, 1]
    dead = fill(state, refractory - 1)
    for c in range(0, len(threshold), LANES):
        a1, a2, b1, b2 = load(state, (0, c)), load(state, (1, c)), load(state, (2, c)), load(state, (3, c))
        c1, c2, d1, d2 = load(state, (4, c)), load(state, (5, c)), load(state, (6, c)), load(state, (7, c))
        last, wait, level = load(state, (8, c)), load(state, (9, c)), load(threshold, (c,))
        count, power = load(sums, (0, c)), load(sums, (1, c))
        if clock[AGE] == 0:
            a1 = a2 = load(source, (0, c)) / (1 - p0 - q0)
        for row in range(clock[ROWS]):
            y, a1, a2 = _resonate(load(source, (row, c)), p0, q0, a1, a2)
            y, b1, b2 = _resonate(y, p1, q1, b1, b2)
            y, c1, c2 = _resonate(y, p2, q2, c1, c2)
            y, d1, d2 = _resonate(y, p3, q3, d1, d2)
            fell = (y < level) & (level <= last) & (wait <= 0.0)
            wait = where(fell, dead, wait - 1.0)
            count = where(fell, count + 1.0, count)
            power = fma(y, y, power)
            last = y
        for index, value in enumerate((a1, a2, b1, b2, c1, c2, d1, d2, last, wait)):
            store(state, (index, c), value)
        store(sums, (0, c), count)
        store(sums, (1, c), power)

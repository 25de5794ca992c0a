"""The spike band: band-pass, power and threshold crossings."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.design import butterworth
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, fma, load, load_bits, load_narrow, narrow_lanes, shift_in, store, where
from bci_rt.dsp.workspace import AGE, ROWS

ORDER = 4


def resonators(band_hz: tuple[float, float], rate_hz: float) -> tuple[Floats, float]:
    """The Butterworth band-pass as sections (1 − z⁻²) / (1 − p z⁻¹ − q z⁻²): each (p, q), and the gain.

    A section then costs three operations and not five. The poles furthest from 1 come first, so that an
    electrode's offset is gone before it meets the others, which single precision needs.
    """
    sos = butterworth(band_hz, ORDER, rate_hz)
    feedback = -np.asarray(sos[:, 4:], np.float64)
    return feedback[np.argsort(feedback.sum(axis=1))], float(np.prod(sos[:, 0]))


@Kernel
def spike_band(
    clock: Ints,
    source: Array,
    feedback: Array,
    threshold: Array,
    state: Array,
    middle: Array,
    below: Array,
    squares: Array,
) -> None:
    """Filter the new rows, add up their `squares`, and note which are `below` the threshold.

    The filter's gain is left out, so `threshold` and `squares` are in the signal's unit over that gain.
    `feedback` is sections × (p, q). `source` is samples × a vector more than the width, and `state`
    sections × 2 × as many. Row 0 of `below` has one bit a sample, the newest lowest, and row 1 is what row 0
    was before.

    Each section waits for the one before it, so two vectors of channels are worked on at once. The one
    `ahead` goes through the first two sections into `middle`, while the last goes on through the other two.
    """
    width = len(threshold)
    lanes = narrow_lanes(state)
    for ahead in range(0, width + lanes, lanes):
        c = max(0, ahead - lanes)
        if clock[AGE] == 0:
            resting = load_narrow(source, (0, ahead)) / (1 - feedback[0, 0] - feedback[0, 1])
            store(state, (0, 0, ahead), resting)
            store(state, (0, 1, ahead), resting)
        first = _section(feedback, state, 0, ahead)
        second = _section(feedback, state, 1, ahead)
        third = _section(feedback, state, 2, c)
        fourth = _section(feedback, state, 3, c)
        level = load_narrow(threshold, (c,))
        power = load_narrow(squares, (c,))
        bits = load_bits(below, (0, c), level)
        for row in range(clock[ROWS]):
            y, third = _resonate(load_narrow(middle, (row, 0)), third)
            y, fourth = _resonate(y, fourth)
            power = fma(y, y, power)
            bits = shift_in(bits, y < level)
            y, first = _resonate(load_narrow(source, (row, ahead)), first)
            y, second = _resonate(y, second)
            store(middle, (row, 0), y)
        _keep(first, state, 0, ahead)
        _keep(second, state, 1, ahead)
        if ahead:
            _keep(third, state, 2, c)
            _keep(fourth, state, 3, c)
            store(squares, (c,), power)
            store(below, (1, c), load_bits(below, (0, c), level))
            store(below, (0, c), bits)


@helper
def _section(feedback: Array, state: Array, index: int, c: int) -> tuple[Any, ...]:
    return (
        feedback[index, 0],
        feedback[index, 1],
        load_narrow(state, (index, 0, c)),
        load_narrow(state, (index, 1, c)),
    )


@helper
def _resonate(x: Any, section: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """One sample through a section in direct form II: its output, and the section as it then is."""
    p, q, last, before = section
    now = fma(last, p, fma(before, q, x))
    return now - before, (p, q, now, last)


@helper
def _keep(section: tuple[Any, ...], state: Array, index: int, c: int) -> None:
    _, _, last, before = section
    store(state, (index, 0, c), last)
    store(state, (index, 1, c), before)


@Kernel
def count_crossings(clock: Ints, below: Array, refractory: int, waits: Array, counts: Array) -> None:
    """Count each fall through the threshold that is `refractory` samples or more after the last counted.

    `waits` holds for how many more samples each channel is refractory.
    """
    rows = clock[ROWS]
    new = (1 << rows) - 1
    for c in range(len(counts)):
        bits = below[0, c] & new
        if not bits:
            continue
        bits_before = (bits >> 1) | ((below[1, c] & 1) << (rows - 1))
        falls = bits & ~bits_before
        while falls:
            oldest = 63 - leading_zeros(falls)
            falls ^= 1 << oldest
            row = rows - 1 - oldest
            if row >= waits[c]:
                counts[c] += 1
                waits[c] = row + refractory
    for c in range(0, len(waits), LANES):
        left = load(waits, (c,)) - rows
        store(waits, (c,), where(left > 0.0, left, 0.0))

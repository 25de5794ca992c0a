"""Recursive filters, and what turns their samples into one value a step."""

from typing import Any

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.design import resting_state
from bci_rt.dsp.kernel import Call, Kernel, helper
from bci_rt.dsp.simd import LANES, fma, load, split_exponent, sqrt, store
from bci_rt.dsp.workspace import AGE, ROWS, Workspace

# What `smooth` makes of its level.
LINEAR, ROOT, LOG = range(3)
_TINY_POWER = 1e-40


def bind_sections(space: Workspace, sos: Floats, source: Array, target: Array) -> Call:
    """The call that filters each pass of `source` into `target`, which may be the same rows."""
    state = space.state(len(sos), 2, space.width)
    return sections.bind(space.clock, np.array(sos, order="C"), resting_state(sos), state, source, target)


def bind_sampled(space: Workspace, sos: Floats, out: Floats) -> list[Call]:
    """The calls that filter each pass of the signal, and leave its last sample in `out`."""
    filtered = space.scratch
    return [bind_sections(space, sos, space.signal, filtered), newest.bind(space.clock, filtered, out)]


@Kernel
def sections(clock: Ints, sos: Floats, resting: Floats, state: Floats, source: Array, target: Array) -> None:
    """scipy's `sosfilt`, started as if the first sample had always been there.

    `sos` is sections × 6, `resting` sections × 2 from `resting_state`, and `state` sections × 2 × width.
    """
    rows = clock[ROWS]
    width = state.shape[2]
    if clock[AGE] == 0:
        for section in range(len(sos)):
            for c in range(0, width, LANES):
                store(state, (section, 0, c), load(source, (0, c)) * resting[section, 0])
                store(state, (section, 1, c), load(source, (0, c)) * resting[section, 1])
    for section in range(len(sos)):
        # Most of a Butterworth filter's sections have b0 = b2 = 1, which saves two of five multiplications.
        if sos[section, 0] == 1 and sos[section, 2] == 1:
            _section(rows, sos[section], 1.0, 1.0, state[section], source, target)
        else:
            _section(rows, sos[section], sos[section, 0], sos[section, 2], state[section], source, target)
        source = target


@helper
def _section(
    rows: int, sos: Floats, b0: float, b2: float, state: Floats, source: Array, target: Array
) -> None:
    """One second-order section in transposed direct form II. `state` is 2 × width."""
    b1 = sos[1]
    minus_a1 = -sos[4]
    minus_a2 = -sos[5]
    for c in range(0, state.shape[1], LANES):
        s1 = load(state, (0, c))
        s2 = load(state, (1, c))
        for row in range(rows):
            x = load(source, (row, c))
            y = fma(x, b0, s1)
            s1 = fma(y, minus_a1, fma(x, b1, s2))
            s2 = fma(y, minus_a2, x * b2)
            store(target, (row, c), y)
        store(state, (0, c), s1)
        store(state, (1, c), s2)


@Kernel
def accumulate(clock: Ints, source: Array, squared: bool, sums: Floats) -> None:
    """Add the new samples, or their squares, to `sums`."""
    for c in range(0, len(sums), LANES):
        running = load(sums, (c,))
        for row in range(clock[ROWS]):
            x = load(source, (row, c))
            running = fma(x, x, running) if squared else running + x
        store(sums, (c,), running)


@Kernel
def smooth(sums: Array, gain: float, keep: float, scale: int, level: Floats, out: Floats) -> None:
    """Empty a step's `sums` into a one-pole smoother, and give its level on a `scale`, such as LOG.

    level = keep × level + (1 − keep) × gain × sums, each of them one value a channel.
    """
    for c in range(0, len(sums), LANES):
        store(out, (c,), load(sums, (c,)))  # which widens single precision
        store(sums, (c,), 0.0)
        value = fma(load(level, (c,)), keep, load(out, (c,)) * (gain * (1 - keep)))
        store(level, (c,), value)
        if scale == ROOT:
            value = sqrt(value)
        elif scale == LOG:
            value = log(value + _TINY_POWER)
        store(out, (c,), value)


@helper
def log(vector: Any) -> Any:
    """The natural logarithm of positive float64 lanes, within 1e-12, as ln m = 2 atanh((m − 1) / (m + 1))."""
    mantissa, exponent = split_exponent(vector)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = square * (2 / 13) + 2 / 11
    for odd in (9, 7, 5, 3, 1):
        series = fma(series, square, 2 / odd)
    return fma(exponent, np.log(2.0), series * ratio)


@Kernel
def newest(clock: Ints, source: Array, out: Floats) -> None:
    """Take the last of the new rows."""
    for c in range(0, len(out), LANES):
        store(out, (c,), load(source, (clock[ROWS] - 1, c)))

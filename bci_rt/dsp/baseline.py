"""Baselines that follow the features, so that a moved offset or level leaves no lasting bias.

The signal is taken in stretches of work and of rest. A baseline is where it stood when the stretch began,
plus a share of the stretch's mean. As in a Kalman filter, the share weighs the doubt about the old baseline
against the mean's sampling error, since behind a high-pass a subject cannot lean against even a small bias.
All the mathematics is in the standard deviations of the training data.
"""

import math

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, absolute, fill, fma, load, store, total, where
from bci_rt.recording import ACTIVE, AWAY, RESTING

# Places in the counters.
ACTIVITY = 0
STRETCH = 1
"""The activity of the present stretch."""
STOPPING_STEPS = 2
BLIND_STEPS = 3
"""For how long nothing could be learnt."""
CONTINUOUS = 4
"""0 until a step has been taken in since the signal began, or began again."""
FINDING_STEPS = 5
"""For how much longer electrode offsets that have moved are being measured."""
COUNTER_COUNT = 6

# Planes of the memory, each rows × width.
SHIFT = 0
"""What is taken from the feature."""
ORIGIN = 1
"""The shift when the stretch began."""
MEAN = 2
"""The running mean since then, less the origin."""
FAR_STEPS = 3
FAR_TOTAL = 4
PLANES = 5

# Columns of the table of rows.
KEEPS_OFFSET = 0
INDEPENDENT_S = 1
"""How much signal counts as one independent measurement."""
EVIDENCE_S = 2
SINCE_BREAK_S = 3
ASTRAY_S = 4
ORIGIN_VARIANCE = 5
SHIFT_VARIANCE = 6
ROW_COLUMNS = 7

JUMP_S = 4.0
"""A value that keeps its electrode's offset and is out of range for so long has a new baseline.

Real electrodes swing far out for a second or two and come back. A baseline that went with them would be wrong
for far longer.
"""
REZERO_S = 1.5
_FAR_SD = 4.0
_ASTRAY_SQUARE = 6.0
_ASTRAY_S = (10.0, 2.5)
"""A row whose mean square is so high for so long starts afresh. The shorter time is for electrode offsets."""
_BREAK_S = 1.0
_STOPPING_S = 1.0
"""How long the subject and the features take to come to rest."""
_BELIEVED_REST_S = 8.0
"""A longer rest outweighs the work before it, which cannot show a bias that the subject leans against."""
_MARGIN = 1.5
"""A mean square within so many times its sampling error may be chance."""
_EARLY_MARGIN = 4.0
_EARLY_S = 15.0
"""At work the margin is 1 + this / the seconds of evidence times as wide, and at most `_EARLY_MARGIN`."""
_MOVED_SQUARE = 9.0
"""A mean square above this at the first step shows that the electrodes' offsets have moved."""
_ANY_SD = 1e30
_LEAST_INDEPENDENT_S = 1e-9
FINDING_S = 6.0
"""A signal that begins with other offsets is not fit to steer for so long. A cursor adds up errors."""


@Kernel
def follow(
    step_s: float,
    memory_s: float,
    limit: float,
    scaling: Floats,
    levels: Floats,
    counters: Ints,
    table: Floats,
    memory: Floats,
    values: Floats,
) -> None:
    """Take this step's `values` into their baselines, and the baselines out of the values.

    `scaling` is rows × (mean, 1 / SD, SD) × width. `levels` holds where the features are expected to lie
    while the subject is active, and then, if it is known, at rest.
    """
    activity = _activity(step_s, len(levels), counters, values)
    if activity != AWAY:
        after_break = counters[BLIND_STEPS] * step_s >= _BREAK_S
        finding = counters[FINDING_STEPS] > 0
        counters[FINDING_STEPS] -= finding
        for row in range(len(values)):
            lost = after_break or table[row, ASTRAY_S] > _ASTRAY_S[int(table[row, KEEPS_OFFSET])]
            if lost or activity != counters[STRETCH]:
                _begin_stretch(row, lost, table, memory)
            if finding and not table[row, KEEPS_OFFSET]:  # nobody knows what a waiting subject does
                continue
            square = _average(row, step_s, memory_s, limit, scaling, levels[activity], table, memory, values)
            _move(row, square, activity == RESTING, memory_s, table, memory)
            if table[row, KEEPS_OFFSET] and not counters[CONTINUOUS] and square > _MOVED_SQUARE:
                counters[FINDING_STEPS] = round(FINDING_S / step_s)
        counters[CONTINUOUS] = 1
        counters[STRETCH] = activity
        counters[BLIND_STEPS] = 0
    for row in range(len(values)):
        for c in range(0, values.shape[1], LANES):
            shift = load(memory, (SHIFT, row, c)) * load(scaling, (row, 2, c))
            store(values, (row, c), load(values, (row, c)) - shift)


@helper
def _activity(step_s: float, levels: int, counters: Ints, values: Floats) -> int:
    """What this step counts as. It is AWAY if nothing can be learnt from it."""
    known = fill(values, 0.0)
    for c in range(0, values.shape[1], LANES):
        known = where(absolute(load(values, (0, c))) < math.inf, 1.0, known)
    if counters[ACTIVITY] == AWAY or not total(known):
        counters[BLIND_STEPS] += 1
        return AWAY
    if counters[ACTIVITY] == ACTIVE:
        counters[STOPPING_STEPS] = math.ceil(_STOPPING_S / step_s)
        return ACTIVE
    counters[STOPPING_STEPS] -= 1
    return RESTING if levels > RESTING and counters[STOPPING_STEPS] < 0 else AWAY


@helper
def _begin_stretch(row: int, lost: bool, table: Floats, memory: Floats) -> None:
    table[row, EVIDENCE_S] = 0
    table[row, ORIGIN_VARIANCE] = table[row, SHIFT_VARIANCE]
    if lost:
        table[row, SINCE_BREAK_S] = table[row, ASTRAY_S] = 0
    for c in range(0, memory.shape[2], LANES):
        store(memory, (ORIGIN, row, c), load(memory, (SHIFT, row, c)))
        store(memory, (MEAN, row, c), 0.0)


@helper
def _average(
    row: int,
    step_s: float,
    memory_s: float,
    limit: float,
    scaling: Floats,
    level: Floats,
    table: Floats,
    memory: Floats,
    values: Floats,
) -> float:
    """Take a step into a row's running means, and return their mean square.

    A value beyond the limit is an artefact and is left out, unless it may be a new offset after a break.
    """
    heeded = _ANY_SD if table[row, KEEPS_OFFSET] else limit
    reach = heeded if table[row, SINCE_BREAK_S] <= _BREAK_S else limit
    table[row, SINCE_BREAK_S] += step_s
    table[row, EVIDENCE_S] += step_s
    # Weights rise with time. Equal ones would leave the first second in the mean for long, and the cursor
    # would add up that bias.
    rate = min(1.0, step_s / min((table[row, EVIDENCE_S] + step_s) / 2, memory_s))
    count = mean_squares = seen = squares = fill(values, 0.0)
    for c in range(0, values.shape[1], LANES):
        factor = load(scaling, (row, 1, c))
        z = (load(values, (row, c)) - load(scaling, (row, 0, c))) * factor - load(level, (row, c))
        away = absolute(z - load(memory, (SHIFT, row, c)))
        mean = load(memory, (MEAN, row, c))
        moved = fma(z - load(memory, (ORIGIN, row, c)) - mean, rate, mean)
        mean = where((away <= reach) & (factor > 0.0), moved, mean)
        store(memory, (MEAN, row, c), mean)
        count = where(factor > 0.0, count + 1.0, count)
        mean_squares = fma(mean, mean, mean_squares)
        is_seen = (away <= heeded) & (factor > 0.0)
        seen = where(is_seen, seen + 1.0, seen)
        squares = where(is_seen, squares + where(away < _FAR_SD, away * away, _FAR_SD**2), squares)
    astray = total(squares) > _ASTRAY_SQUARE * total(seen)
    table[row, ASTRAY_S] = table[row, ASTRAY_S] + step_s if astray else 0.0
    return float(total(mean_squares) / max(1.0, total(count)))


@helper
def _move(
    row: int, mean_square: float, resting: bool, memory_s: float, table: Floats, memory: Floats
) -> None:
    """Set a row's shift to its origin plus the share of its means that is real."""
    evidence_s = table[row, EVIDENCE_S]
    independent_s = max(table[row, INDEPENDENT_S], _LEAST_INDEPENDENT_S)
    error = min(1.0, independent_s / min(evidence_s, memory_s))
    doubt = table[row, ORIGIN_VARIANCE] + independent_s * evidence_s / memory_s**2
    if resting:
        doubt += error * (evidence_s / _BELIEVED_REST_S) ** 4
    share = doubt / (doubt + error)
    chance = _MARGIN * error
    if not resting:  # One long push must not pass for a shift, or the subject would have to push for ever.
        chance *= min(_EARLY_MARGIN, 1 + _EARLY_S / evidence_s)
    if mean_square > chance:  # James and Stein's rule, squared so that a clear shift is taken whole
        share = max(share, 1 - (chance / mean_square) ** 2)
    table[row, SHIFT_VARIANCE] = share * error
    for c in range(0, memory.shape[2], LANES):
        shift = fma(load(memory, (MEAN, row, c)), share, load(memory, (ORIGIN, row, c)))
        store(memory, (SHIFT, row, c), shift)


@Kernel
def follow_jumps(
    patience: int, limit: float, scaling: Floats, table: Floats, memory: Floats, values: Floats
) -> None:
    """After `follow`: move the baseline of a single value that stays far from it, by its mean meanwhile."""
    for row in range(len(values)):
        if not table[row, KEEPS_OFFSET]:
            continue
        for c in range(0, values.shape[1], LANES):
            z = (load(values, (row, c)) - load(scaling, (row, 0, c))) * load(scaling, (row, 1, c))
            far = absolute(z) > limit
            steps = where(far, load(memory, (FAR_STEPS, row, c)) + 1.0, 0.0)
            summed = where(far, load(memory, (FAR_TOTAL, row, c)) + z, 0.0)
            due = steps > patience
            jump = where(due, summed / steps, 0.0)
            store(memory, (SHIFT, row, c), load(memory, (SHIFT, row, c)) + jump)
            store(memory, (ORIGIN, row, c), load(memory, (ORIGIN, row, c)) + jump)
            store(memory, (FAR_STEPS, row, c), where(due, 0.0, steps))
            store(memory, (FAR_TOTAL, row, c), where(due, 0.0, summed))


@Kernel
def rezero(patience: int, scaling: Floats, table: Floats, memory: Floats, values: Floats) -> None:
    """For a model whose baselines do not follow: zero a value that is far at the start, or stays far."""
    for row in range(len(values)):
        if not table[row, KEEPS_OFFSET]:
            continue
        limit = patience if table[row, EVIDENCE_S] else 0
        known = fill(values, 0.0)
        for c in range(0, values.shape[1], LANES):
            shift = load(memory, (SHIFT, row, c))
            away = load(values, (row, c)) - shift - load(scaling, (row, 0, c))
            far = absolute(away * load(scaling, (row, 1, c))) > _FAR_SD
            steps = where(far, load(memory, (FAR_STEPS, row, c)) + 1.0, 0.0)
            shift = where(steps > limit, shift + away, shift)
            store(memory, (SHIFT, row, c), shift)
            store(memory, (FAR_STEPS, row, c), steps)
            store(values, (row, c), load(values, (row, c)) - shift)
            known = where(absolute(away) < math.inf, 1.0, known)
        table[row, EVIDENCE_S] += total(known)

"""The guard's kernels: what keeps broken samples out of the filters, and when that stops the cursor.

A channel with a fault is bridged: the filters get its recent level in its place until it has been quiet for a
moment. If too many are bridged at once the step is held, and the filters get nothing and keep their state.
What all the channels of an array do together is no fault, since the reference removes it.
"""

from typing import Any

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.reference import median
from bci_rt.dsp.simd import LANES, absolute, fill, fma, load, store, total, where
from bci_rt.dsp.workspace import HELD, RESTART, ROWS, STEPS

# Rows of the table of channels, which has the signal's precision. First come those that a model sets.
SCALE = 0
CEILING = 1
"""A sample beyond this counts as missing."""
LEAST_LIMIT = 2
EXPECTED = 3
"""The mean change from one sample to the next at calibration."""
WANTED = 4
"""1 unless the operator or the calibration has left the channel out."""

LIMIT = FIRST_LIVE_ROW = 5
"""The largest change that is no fault, from one sample to the next or from one step's mean to the next."""
SIZE = 6
"""A running mean of such changes."""
LEARNT = 7
"""How many steps have gone into it."""
OFFSET = 8
"""Lasting jumps, which are taken out of the signal."""
LAST = 9
BEFORE = 10
"""The value that came before the first new row, as mended."""
MEAN = 11
"""Of the last step's values."""
STILL = 12
"""For how many samples the value has not changed."""
TRAVEL = 13
"""The size of all changes in this step, summed."""
TOTAL = 14
"""The sum of this step's values."""
PEAK = 15
"""The largest change in this step."""
JUMPED = 16
MISSING = 17
"""The last of the rows from TRAVEL on, which are cleared after each step."""
WINDOW = 18
"""The travel since the channels were last judged."""
VERDICT = 19
TRUSTED = 20
"""1 if it is wanted, and neither flat nor noisy."""
QUIET = 21
"""For how many more steps it must show no fault."""
PASSING = 22
"""1 while its samples go on to the reference and the filters."""
SETTLING = 23
"""For how many more steps its features remember the bridge."""
USABLE = 24
"""1 while its features count."""
CHANGE = 25
"""Room for the change that a kernel is judging."""
TABLE_ROWS = 26

# Places in the flags.
WARM = 0
CAUSE = 1
"""Why this step is held; 0 if it is not."""
NEXT_CAUSE = 2
CHANGES = 3
"""Goes up whenever a verdict changes."""
WINDOW_STEPS = 4
WINDOW_HELD = 5
FLAG_COUNT = 6

NOT_HELD, NOT_FINITE, FROZEN, ARTEFACT, TOO_FEW, OUT_OF_RANGE, FAILED = range(7)
CAUSE_COUNT = 7

TOO_MANY = 0.25
"""The share of channels whose trouble at one time is trouble with the whole signal."""
LIMIT_SIZES = 50.0
"""How many times its usual size a change must be to be a fault."""
FIRST_STEPS = 20
"""A size is used once so many steps have gone into it."""
POLLED = 31
"""The most channels of an array that are asked what they have in common."""


@helper
def _over_limit(table: Array, row: int) -> bool:
    """Whether this row is beyond the limit on any trusted channel."""
    over = fill(table, 0.0)
    for c in range(0, table.shape[1], LANES):
        beyond = absolute(load(table, (row, c))) > load(table, (LIMIT, c))
        over = where(beyond, over + load(table, (TRUSTED, c)), over)
    return bool(total(over) > 0)


@helper
def _common_change(table: Array, start: int, stop: int, referenced: bool, scratch: Floats) -> float:
    """The part of an array's CHANGE that its reference will remove."""
    count = 0
    for c in range(start, stop, (stop - start + POLLED - 1) // POLLED):
        scratch[count] = table[CHANGE, c]
        count += table[TRUSTED, c] > 0
    return median(scratch, count) if referenced and count > 2 else 0.0


@helper
def _mark_jumps(table: Array, start: int, stop: int, common: float) -> None:
    for c in range(start, stop):
        change = table[CHANGE, c]
        if min(abs(change), abs(change - common)) > table[LIMIT, c] and table[TRUSTED, c]:
            table[JUMPED, c] = 1


@Kernel
def mend(clock: Ints, bounds: Ints, referenced: bool, scratch: Floats, table: Array, signal: Array) -> None:
    """Have a channel that jumps follow its array for the rest of the step, so that no filter rings."""
    if not _over_limit(table, PEAK):
        return
    for row in range(clock[ROWS]):
        for c in range(0, table.shape[1], LANES):
            store(table, (CHANGE, c), load(signal, (row, c)) - load(table, (BEFORE, c)))
        for array in range(len(bounds) - 1):
            start = bounds[array]
            stop = bounds[array + 1]
            common = _common_change(table, start, stop, referenced, scratch)
            _mark_jumps(table, start, stop, common)
            for c in range(start, stop):
                if table[JUMPED, c]:
                    signal[row, c] = table[BEFORE, c] + common
                table[BEFORE, c] = signal[row, c]


@Kernel
def bridge(clock: Ints, passing: Array, levels: Array, signal: Array) -> None:
    """Put its recent level in place of each channel that is not passing."""
    for c in range(0, len(passing), LANES):
        passes = load(passing, (c,))
        if total(passes) < LANES:
            for row in range(clock[ROWS]):
                store(signal, (row, c), where(passes > 0.0, load(signal, (row, c)), load(levels, (c,))))


@Kernel
def follow_levels(clock: Ints, least_rate: float, passing: Array, signal: Array, levels: Array) -> None:
    """At a step, take the newest cleaned sample of each passing channel into its running mean."""
    rate = max(least_rate, 1 / (clock[STEPS] + 1))
    for c in range(0, len(passing), LANES):
        level = load(levels, (c,))
        moved = fma(load(signal, (clock[ROWS] - 1, c)) - level, rate, level)
        store(levels, (c,), where(load(passing, (c,)) > 0.0, moved, level))


@Kernel
def find_swings(
    clock: Ints, step: int, bounds: Ints, referenced: bool, scratch: Floats, table: Array
) -> None:
    """Mark the channels whose mean is too far from the last step's, though no single sample jumped."""
    for c in range(0, table.shape[1], LANES):
        mean = load(table, (TOTAL, c)) / step
        comparable = load(table, (LEARNT, c)) * clock[STEPS] > 0.0
        store(table, (CHANGE, c), where(comparable, mean - load(table, (MEAN, c)), 0.0))
        store(table, (MEAN, c), mean)
    if not _over_limit(table, CHANGE):
        return
    for array in range(len(bounds) - 1):
        start = bounds[array]
        stop = bounds[array + 1]
        common = _common_change(table, start, stop, referenced, scratch)
        for c in range(start, stop):
            if table[LEARNT, c] >= FIRST_STEPS:
                _mark_jumps(table, c, c + 1, common)


@Kernel
def learn_limits(step: int, least_rate: float, table: Array) -> None:
    """Follow the usual size of each channel's changes. No step counts for more than twice that size."""
    for c in range(0, table.shape[1], LANES):
        size = load(table, (SIZE, c))
        learnt = load(table, (LEARNT, c))
        roughness = load(table, (TRAVEL, c)) / step
        now = _larger(roughness, absolute(load(table, (CHANGE, c))))
        now = where((learnt > FIRST_STEPS) & (now > size * 2.0), size * 2.0, now)
        moving = roughness > 0.0
        learnt = where(moving, learnt + 1.0, learnt)
        size = where(moving, fma(now - size, _larger(1.0 / learnt, fill(table, least_rate)), size), size)
        limit = _larger(size * LIMIT_SIZES, load(table, (LEAST_LIMIT, c)))
        store(table, (SIZE, c), size)
        store(table, (LEARNT, c), learnt)
        store(table, (LIMIT, c), where(learnt < FIRST_STEPS, load(table, (LIMIT, c)), limit))


@helper
def _larger(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


@Kernel
def find_faults(frozen_samples: int, stuck_samples: int, quiet_steps: int, table: Array, flags: Ints) -> None:
    """Start the wait of each channel that had a fault in this step, and say whether the next is to be held.

    One channel is stuck after `stuck_samples` with no change. All together are after `frozen_samples`.
    """
    moving = fill(table, 0.0)
    for c in range(0, table.shape[1], LANES):
        moving = where(load(table, (STILL, c)) < frozen_samples, moving + load(table, (TRUSTED, c)), moving)
    longest = stuck_samples if total(moving) else frozen_samples
    wanted = trusted = waiting = missing = stuck = fill(table, 0.0)
    for c in range(0, table.shape[1], LANES):
        is_trusted = where(load(table, (VERDICT, c)) > 0.0, 0.0, load(table, (WANTED, c)))
        is_missing = load(table, (MISSING, c)) * is_trusted
        is_stuck = where(load(table, (STILL, c)) < longest, 0.0, is_trusted)
        faulty = is_missing + is_stuck + load(table, (JUMPED, c)) > 0.0
        quiet = where(faulty, quiet_steps, load(table, (QUIET, c)) - 1.0)
        store(table, (TRUSTED, c), is_trusted)
        store(table, (QUIET, c), quiet)
        store(table, (WINDOW, c), load(table, (WINDOW, c)) + load(table, (TRAVEL, c)))
        for row in range(TRAVEL, MISSING + 1):
            store(table, (row, c), 0.0)
        wanted = wanted + load(table, (WANTED, c))
        trusted = trusted + is_trusted
        waiting = where(quiet > 0.0, waiting + is_trusted, waiting)
        missing = missing + is_missing
        stuck = stuck + is_stuck
    before = flags[NEXT_CAUSE]
    flags[NEXT_CAUSE] = _cause(
        before, total(wanted), total(trusted), total(waiting), total(missing), total(stuck)
    )
    flags[CAUSE] = flags[NEXT_CAUSE] or before


@helper
def _cause(before: int, wanted: float, trusted: float, waiting: float, missing: float, stuck: float) -> int:
    """Why to hold, given how many channels are in each condition. The end of a fault keeps its name."""
    if trusted <= TOO_MANY * wanted:
        return TOO_FEW
    if waiting <= max(1.0, TOO_MANY * trusted) and trusted - waiting > TOO_MANY * wanted:
        return NOT_HELD
    if 2 * missing > waiting:
        return NOT_FINITE
    if 2 * stuck > waiting:
        return FROZEN
    return before or ARTEFACT


@Kernel
def absorb_offsets(
    flags: Ints, bounds: Ints, referenced: bool, scratch: Floats, levels: Array, table: Array
) -> None:
    """Take out of a channel that is about to pass again the jump that its fault has left, if it left one."""
    returning = fill(table, 0.0)
    for c in range(0, table.shape[1], LANES):
        waits = load(table, (QUIET, c)) > 0.0
        returning = where(waits, returning, returning + _absent(table, c))
    if flags[NEXT_CAUSE] or not total(returning):
        return
    for c in range(table.shape[1]):
        table[CHANGE, c] = table[MEAN, c] - table[OFFSET, c] - levels[c]
    for array in range(len(bounds) - 1):
        start = bounds[array]
        stop = bounds[array + 1]
        common = _common_change(table, start, stop, referenced, scratch)
        moved = 0
        for c in range(start, stop):
            table[CHANGE, c] -= common
            moved += _returns(table, c) and 2 * abs(table[CHANGE, c]) > table[LIMIT, c]
        all_moved = moved > TOO_MANY * (stop - start)
        for c in range(start, stop):
            if _returns(table, c) and (all_moved or 2 * abs(table[CHANGE, c]) > table[LIMIT, c]):
                table[OFFSET, c] += table[CHANGE, c]


@helper
def _absent(table: Array, c: int) -> Any:
    """1 for each channel of a vector that is trusted, but bridged."""
    return load(table, (TRUSTED, c)) * (1.0 - load(table, (PASSING, c)))


@helper
def _returns(table: Array, c: int) -> bool:
    return bool(table[TRUSTED, c] > table[PASSING, c] and table[QUIET, c] <= 0)


@Kernel
def let_through(clock: Ints, warmup_steps: int, table: Array, flags: Ints) -> None:
    """Say which channels' features count in this step, and which channels' samples pass in the next."""
    holds = flags[NEXT_CAUSE] != NOT_HELD
    wanted = usable = fill(table, 0.0)
    for c in range(0, table.shape[1], LANES):
        ready = where(load(table, (QUIET, c)) > 0.0, 0.0, load(table, (TRUSTED, c)))
        settling = load(table, (SETTLING, c))
        if not flags[CAUSE]:
            settling = where(ready * load(table, (PASSING, c)) > 0.0, settling - 1.0, warmup_steps + 1)
        is_usable = where(settling > 0.0, 0.0, ready)
        store(table, (SETTLING, c), settling)
        store(table, (USABLE, c), is_usable)
        store(table, (PASSING, c), ready * (0.0 if holds else 1.0))
        wanted = wanted + load(table, (WANTED, c))
        usable = usable + is_usable
    settled = clock[STEPS] >= warmup_steps and total(usable) > TOO_MANY * total(wanted)
    flags[WARM] = settled and not flags[CAUSE]
    # Filters that have only just started have nothing worth keeping, and may have started on the fault.
    young = clock[STEPS] <= warmup_steps
    clock[RESTART] = young and flags[CAUSE] != NOT_HELD
    clock[HELD] = holds and not young


@Kernel
def tap(flags: Ints, usable: Array, values: Floats, out: Floats) -> None:
    """Copy a feature's values, with NaN where they do not count."""
    for row in range(len(out)):
        for c in range(0, out.shape[1], LANES):
            counts = load(usable, (c,)) * flags[WARM] > 0.0
            store(out, (row, c), where(counts, load(values, (row, c)), float("nan")))

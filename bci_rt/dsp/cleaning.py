"""The first thing that happens to a sample: scaling, the guard against broken values, and the reference."""

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, absolute, fill, fma, load, store, total, where
from bci_rt.dsp.workspace import AGE, ROWS

# Rows of the guard's constants,
SCALE, JUMP, CEILING = range(3)
# and of its memory.
LAST, OFFSET, TRAVEL, FAULTS = range(4)


@Kernel
def guard(clock: Ints, constants: Array, memory: Array, signal: Array) -> None:
    """Scale each sample, and keep the signal finite and continuous.

    A value that is not finite or is beyond the CEILING gives way to the last good one. A step from one
    sample to the next that is larger than JUMP goes into an offset, so that no filter rings. Both count as
    FAULTS. TRAVEL sums the size of all steps, which tells flat and noisy channels from good ones.
    """
    for c in range(0, memory.shape[1], LANES):
        scale, jump = load(constants, (SCALE, c)), load(constants, (JUMP, c))
        ceiling = load(constants, (CEILING, c))
        last, offset = load(memory, (LAST, c)), load(memory, (OFFSET, c))
        travel, faults = load(memory, (TRAVEL, c)), load(memory, (FAULTS, c))
        if clock[AGE] == 0:
            x = load(signal, (0, c)) * scale
            last, offset = where(absolute(x) <= ceiling, x, last), fill(memory, 0.0)
        for row in range(clock[ROWS]):
            x = load(signal, (row, c)) * scale
            sane = absolute(x) <= ceiling
            x = where(sane, x, last)
            change = x - last
            size = absolute(change)
            smooth = sane & (size <= jump)
            offset = where(smooth, offset, offset + change)
            faults = where(smooth, faults, 1.0)
            travel = travel + size
            last = x
            store(signal, (row, c), x - offset)
        store(memory, (LAST, c), last)
        store(memory, (OFFSET, c), offset)
        store(memory, (TRAVEL, c), travel)
        store(memory, (FAULTS, c), faults)


@Kernel
def subtract_average(
    clock: Ints, spans: Ints, members: Array, weights: Array, shifts: Floats, signal: Array
) -> None:
    """Subtract from each array's `members` its weighted sum and its shift. `spans` are whole vectors."""
    for row in range(clock[ROWS]):
        for array in range(len(spans)):
            start, stop = spans[array, 0], spans[array, 1]
            even = odd = fill(signal, 0.0)
            for c in range(start, stop, LANES):
                # Two sums in turn, so that each addition need not wait for the one before.
                even, odd = odd, fma(load(signal, (row, c)), load(weights, (array, c - start)), even)
            minus = fill(signal, -(total(even + odd) + shifts[array]))
            for c in range(start, stop, LANES):
                store(signal, (row, c), fma(minus, load(members, (array, c - start)), load(signal, (row, c))))


@Kernel
def subtract_median(clock: Ints, bounds: Ints, usable: Floats, scratch: Floats, signal: Array) -> None:
    """Subtract from the channels between each two `bounds` the median of the usable ones among them."""
    for row in range(clock[ROWS]):
        for array in range(len(bounds) - 1):
            count = 0
            for c in range(bounds[array], bounds[array + 1]):
                scratch[count] = signal[row, c]
                count += usable[c] > 0
            middle = median(scratch, count)
            for c in range(bounds[array], bounds[array + 1]):
                signal[row, c] -= middle


@helper
def median(values: Floats, count: int) -> float:
    """The median of the first `count` values, which it reorders; 0 if there are none."""
    if count == 0:
        return 0.0
    middle, low, high = count // 2, 0, count
    while high - low > 1:
        pivot = values[(low + high) // 2]
        below = _partition(values, low, high, pivot, False)
        if middle < below:
            high = below
            continue
        low = _partition(values, below, high, pivot, True)
        if middle < low:
            break
    lower = values[middle] if count % 2 else values[0]
    for index in range(middle):
        lower = max(lower, values[index])
    return float((lower + values[middle]) / 2)


@helper
def _partition(values: Floats, low: int, high: int, pivot: float, or_equal: bool) -> int:
    """Move values under `pivot` to the front, with no branch to mispredict, and return where they end."""
    for index in range(low, high):
        value = values[index]
        values[index] = values[low]
        values[low] = value
        low += (value < pivot) | (or_equal & (value == pivot))
    return low

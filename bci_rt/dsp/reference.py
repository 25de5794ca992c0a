"""The reference: what the channels of an array have in common, taken from each of them."""

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, fill, fma, load, store, total
from bci_rt.dsp.workspace import ROWS


@Kernel
def subtract_average(
    clock: Ints, spans: Ints, members: Array, weights: Array, shifts: Floats, signal: Array
) -> None:
    """Subtract from each array's `members` its weighted sum and its shift, in the signal's unit.

    `spans` is arrays × (start, stop), in channels and widened to whole vectors. `members` and `weights` are
    arrays × the widest span, counted from each span's start.
    """
    # Each addition waits for the one before, so four sums run at once: two for each of two rows.
    for row in range(0, clock[ROWS], 2):
        other = min(row + 1, clock[ROWS] - 1)
        for array in range(len(spans)):
            start = spans[array, 0]
            stop = spans[array, 1]
            even = odd = other_even = other_odd = fill(signal, 0.0)
            for c in range(start, stop, LANES):
                weight = load(weights, (array, c - start))
                even, odd = odd, fma(load(signal, (row, c)), weight, even)
                other_even, other_odd = other_odd, fma(load(signal, (other, c)), weight, other_even)
            minus = fill(signal, -(total(even + odd) + shifts[array]))
            other_minus = fill(signal, -(total(other_even + other_odd) + shifts[array]))
            for c in range(start, stop, LANES):
                member = load(members, (array, c - start))
                cleaned = fma(minus, member, load(signal, (row, c)))
                store(signal, (other, c), fma(other_minus, member, load(signal, (other, c))))
                store(signal, (row, c), cleaned)


@Kernel
def reweigh(
    passing: Array, levels: Array, spans: Ints, members: Array, weights: Array, shifts: Floats
) -> None:
    """Spread each array's average over its passing channels.

    The shift stands in for the others, at the referenced `levels` that they last had, so that the average
    does not jump by a share of an electrode's offset when that electrode leaves or returns.
    """
    for array in range(len(spans)):
        start = spans[array, 0]
        length = spans[array, 1] - start
        count = absent = fill(members, 0.0)
        for index in range(0, length, LANES):
            member = load(members, (array, index))
            inside = member * load(passing, (start + index,))
            count = count + inside
            absent = fma(member - inside, load(levels, (start + index,)), absent)
        share = 1 / max(total(count), 1.0)
        shifts[array] = total(absent) * share
        for index in range(0, length, LANES):
            inside = load(members, (array, index)) * load(passing, (start + index,))
            store(weights, (array, index), inside * share)


@Kernel
def subtract_median(clock: Ints, bounds: Ints, passing: Array, scratch: Floats, signal: Array) -> None:
    """Subtract from the channels between each two `bounds` the median of the passing ones among them."""
    for row in range(clock[ROWS]):
        for array in range(len(bounds) - 1):
            count = 0
            for c in range(bounds[array], bounds[array + 1]):
                scratch[count] = signal[row, c]
                count += passing[c] > 0
            middle = median(scratch, count)
            for c in range(bounds[array], bounds[array + 1]):
                signal[row, c] -= middle


@helper
def median(values: Floats, count: int) -> float:
    """The median of the first `count` values, by quickselect, which reorders them; 0 if there are none.

    No value may be NaN.
    """
    if count == 0:
        return 0.0
    middle = count // 2
    low = 0
    high = count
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

"""The guard's first kernel, which every sample passes on its way into the signal."""

from bci_rt.arrays import Array, Ints
from bci_rt.dsp.guard import BEFORE, CEILING, JUMPED, LAST, MISSING, OFFSET, PEAK, SCALE, STILL, TOTAL, TRAVEL
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import absolute, everywhere, load_like, load_narrow, narrow_lanes, prefetch, store, where
from bci_rt.dsp.workspace import AGE, ROWS

_FETCH_AHEAD = 128
"""In channels. The processor cannot foresee a walk down the columns of a block that is not in its caches."""


@Kernel
def admit(raw: Array, clock: Ints, table: Array, signal: Array) -> None:
    """Scale the `raw` rows into the signal, and note how each channel changed.

    `raw` is samples × at least the table's width, in the amplifier's type and unit. The last good value takes
    the place of one that is missing.
    """
    for c in range(0, table.shape[1], narrow_lanes(table)):
        last = load_narrow(table, (LAST, c))
        offset = load_narrow(table, (OFFSET, c))
        if clock[AGE] == 0:
            x = load_like(raw, (0, c), last) * load_narrow(table, (SCALE, c))
            last = where(absolute(x) <= load_narrow(table, (CEILING, c)), x, last)
            offset = last - last  # a vector of zeros
            store(table, (LAST, c), last)
            store(table, (OFFSET, c), offset)
        steady = load_narrow(table, (JUMPED, c)) <= 0.0
        if everywhere(steady):  # The general case becomes a masked store, which some processors do slowly.
            store(table, (BEFORE, c), last - offset)
        else:
            store(table, (BEFORE, c), where(steady, last - offset, load_narrow(table, (BEFORE, c))))
        if not _scan(raw, clock, table, signal, c, False):
            _scan(raw, clock, table, signal, c, True)


@helper
def _scan(raw: Array, clock: Ints, table: Array, signal: Array, c: int, careful: bool) -> bool:
    """Admit one vector of channels. Unless `careful` it checks no sample, and gives up if it should have."""
    scale = load_narrow(table, (SCALE, c))
    ceiling = load_narrow(table, (CEILING, c))
    offset = load_narrow(table, (OFFSET, c))
    last = load_narrow(table, (LAST, c))
    travel = load_narrow(table, (TRAVEL, c))
    summed = load_narrow(table, (TOTAL, c))
    peak = load_narrow(table, (PEAK, c))
    still = load_narrow(table, (STILL, c))
    missing = load_narrow(table, (MISSING, c))
    for row in range(clock[ROWS]):
        prefetch(raw, (row, c + _FETCH_AHEAD))
        x = load_like(raw, (row, c), scale) * scale
        if careful:
            sane = absolute(x) <= ceiling
            x = where(sane, x, last)
            missing = where(sane, missing, 1.0)
        size = absolute(x - last)
        still = where(size > 0.0, 0.0, still + 1.0)
        peak = where(size > peak, size, peak)
        travel = travel + size
        summed = summed + x
        last = x
        store(signal, (row, c), x - offset)
    # No sample lies further from the last than the travel. Doubling that bound covers its rounding.
    if not (careful or everywhere((absolute(last) + travel) * 2.0 <= ceiling)):
        return False
    store(table, (LAST, c), last)
    store(table, (TRAVEL, c), travel)
    store(table, (TOTAL, c), summed)
    store(table, (PEAK, c), peak)
    store(table, (STILL, c), still)
    store(table, (MISSING, c), missing)
    return True

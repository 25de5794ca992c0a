"""Slower judgements of the signal: flat and noisy channels, a change of size, and hum."""

import math

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.guard import (
    CAUSE,
    CHANGES,
    EXPECTED,
    TOO_MANY,
    VERDICT,
    WANTED,
    WINDOW,
    WINDOW_HELD,
    WINDOW_STEPS,
)
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.reference import median
from bci_rt.dsp.simd import LANES, fma, load, store
from bci_rt.dsp.workspace import ROWS

GOOD, FLAT, NOISY = range(3)
FLAT_BELOW = 0.05
NOISY_ABOVE = 5.0
"""A channel's travel against what the other channels lead us to expect."""
_RECOVERY_MARGIN = 1.5
"""How far inside those limits a bad channel must come, so that one on the line does not flicker."""

# Places in what is known of the signal's size against that at calibration.
RATIO = 0
"""The ratio that has been found to last, or 0 while the size is as it was."""
RECENT = 1
"""From here on, the ratio in each of the last windows, newest first; 0 before there was one."""
SIZE_WINDOWS = 16
_BRIEF_WINDOWS = 6
_SMALLER = 0.55
_LARGER = 1.8
_FAR_LARGER = 50.0
"""`_BRIEF_WINDOWS` are enough to call the signal smaller or far larger. Merely larger takes all of them."""
_SIZE_MARGIN = 1.1
"""How far inside those ratios the size must be to count as back to what it was."""

HUM_HZ = (50.0, 60.0)
LEAST_HUM_RATE_HZ = 135
BESIDE_HZ = (0, -5, -4, 4, 5)
"""Where a spectrum is measured around each frequency of hum."""
# Places in what is known of hum.
FOUND_HZ, VOTES, LISTENED, CHANNEL, FIRST_VALUE = range(5)
HUM_COUNT = 5
_HUM_RATIO = 10.0
"""Hum has so many times the power of the frequencies beside it."""
_ENOUGH_VOTES = 3
_MOST_VOTES = 9


@Kernel
def judge(window_steps: int, step: int, scratch: Floats, table: Array, flags: Ints, sizes: Floats) -> None:
    """At the end of each window, find the flat and the noisy channels, and measure the signal's size."""
    flags[WINDOW_STEPS] += 1
    flags[WINDOW_HELD] |= flags[CAUSE]
    if flags[WINDOW_STEPS] < window_steps:
        return
    wanted = alive = 0
    for c in range(len(scratch)):
        scratch[alive] = table[WINDOW, c] / table[EXPECTED, c]
        alive += table[WANTED, c] > 0 and table[WINDOW, c] > 0
        wanted += table[WANTED, c] > 0
    # With nearly all channels still, the fault is the stream's, and must leave no verdict to outlast it.
    if alive > TOO_MANY * wanted:
        typical = median(scratch, alive)
        _note_size(typical / (window_steps * step), sizes)
        # Beside an artefact on most channels, a sound one would look flat.
        flat_below = 0.0 if flags[WINDOW_HELD] else FLAT_BELOW
        for c in range(len(scratch)):
            travel = table[WINDOW, c] / (table[EXPECTED, c] * typical)
            verdict = _verdict(travel, flat_below, table[VERDICT, c] != GOOD)
            flags[CHANGES] += verdict != table[VERDICT, c] and table[WANTED, c] > 0
            table[VERDICT, c] = verdict
    flags[WINDOW_STEPS] = flags[WINDOW_HELD] = 0
    for c in range(len(scratch)):
        table[WINDOW, c] = 0


@helper
def _verdict(travel: float, flat_below: float, was_bad: bool) -> int:
    margin = _RECOVERY_MARGIN if was_bad else 1.0
    if travel <= flat_below * margin:
        return FLAT
    return NOISY if travel * margin > NOISY_ABOVE else GOOD


@helper
def _note_size(ratio: float, sizes: Floats) -> None:
    """The size is that of the quietest recent window, as muscle only ever adds to it."""
    for place in range(len(sizes) - 1, RECENT, -1):
        sizes[place] = sizes[place - 1]
    sizes[RECENT] = least = most = ratio
    for place in range(RECENT, RECENT + _BRIEF_WINDOWS):
        least = min(least, sizes[place])
        most = max(most, sizes[place])
    floor = least
    for place in range(RECENT, len(sizes)):
        floor = min(floor, sizes[place])
    if least > _FAR_LARGER or (least > 0 and most < _SMALLER):
        found = least
    elif floor > _LARGER:
        found = floor
    else:
        if _SIZE_MARGIN * _SMALLER < floor < _LARGER / _SIZE_MARGIN:
            sizes[RATIO] = 0
        return
    if not 0.5 < sizes[RATIO] / found < 2:
        sizes[RATIO] = found


@Kernel
def listen_for_hum(
    clock: Ints,
    length: int,
    mains_hz: float,
    wanted: Array,
    signal: Array,
    tuning: Floats,
    sums: Floats,
    hum: Floats,
) -> None:
    """Goertzel's filters on `length` samples of one channel after another, under a bell-shaped window.

    Each lane of `tuning` is 2 cos ω for one of `HUM_HZ` × `BESIDE_HZ`, and `sums` is the filters' state.
    """
    twice_cosine = load(tuning, (0,))
    for row in range(clock[ROWS]):
        value = signal[row, int(hum[CHANNEL])]
        if not hum[LISTENED]:
            hum[FIRST_VALUE] = value
        place = hum[LISTENED] / length
        x = (value - hum[FIRST_VALUE]) * (place * (1 - place)) ** 2
        newer = load(sums, (0, 0))
        store(sums, (0, 0), fma(twice_cosine, newer, x - load(sums, (1, 0))))
        store(sums, (1, 0), newer)
        hum[LISTENED] += 1
        if hum[LISTENED] == length:
            if wanted[int(hum[CHANNEL])] and sums[0, 0]:
                _vote(_loudest_hum(tuning, sums), mains_hz, hum)
            store(sums, (0, 0), 0.0)
            store(sums, (1, 0), 0.0)
            hum[LISTENED] = 0
            hum[CHANNEL] = (hum[CHANNEL] + 1) % len(wanted)


@helper
def _loudest_hum(tuning: Floats, sums: Floats) -> float:
    """The frequency of the strongest hum that stands clear of its neighbours, or 0."""
    loudest_hz = loudest = 0.0
    for index in range(len(HUM_HZ)):
        first = index * len(BESIDE_HZ)
        power = _power(tuning, sums, first)
        beside = 0.0
        for lane in range(first + 1, min(LANES, first + len(BESIDE_HZ))):
            beside += _power(tuning, sums, lane) / (len(BESIDE_HZ) - 1)
        if power > max(loudest, _HUM_RATIO * beside):
            loudest = power
            loudest_hz = HUM_HZ[index]
    return loudest_hz


@helper
def _power(tuning: Floats, sums: Floats, lane: int) -> float:
    """The squared size of one lane's Fourier coefficient, from its Goertzel filter's last two values."""
    return float(sums[0, lane] ** 2 + sums[1, lane] ** 2 - tuning[lane] * sums[0, lane] * sums[1, lane])


@helper
def _vote(found_hz: float, mains_hz: float, hum: Floats) -> None:
    stray = found_hz > 0 and math.fabs(found_hz - mains_hz) > 1
    hum[VOTES] = min(max(hum[VOTES] + (1 if stray else -1), 0), _MOST_VOTES)
    if stray and hum[VOTES] >= _ENOUGH_VOTES:
        hum[FOUND_HZ] = found_hz
    elif not hum[VOTES]:
        hum[FOUND_HZ] = 0

"""What class decoders run at each step."""

import math

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp.filters import log
from bci_rt.dsp.kernel import Kernel
from bci_rt.dsp.simd import LANES, absolute, fma, load, store
from bci_rt.dsp.workspace import STEPS

LEAST_POWER = 1e-8
"""Far below a spatial filter's usual power of about 1, and far above the rounding in its running sum."""


@Kernel
def log_power(clock: Ints, values: Floats, ring: Floats, sums: Floats, out: Floats) -> None:
    """The log of each value's mean square over as many steps as `ring` has rows, at the cost of one."""
    slot = clock[STEPS] % len(ring)
    for c in range(0, len(values), LANES):
        square = load(values, (c,)) * load(values, (c,))
        running = load(sums, (c,)) + (square - load(ring, (slot, c)))
        store(ring, (slot, c), square)
        store(sums, (c,), running)
        store(out, (c,), log(fma(absolute(running), 1 / len(ring), LEAST_POWER)))


@Kernel
def vote(weights: Floats, offsets: Floats, code: Floats, powers: Floats, scores: Floats) -> None:
    """Each contrast's discriminant votes, by at most 1, for the classes on one side and against the others.

    `weights` is contrasts × rows × filters, and `powers` runs over rows, then contrasts, then filters.
    `code` is classes × contrasts: the error-correcting code of Ince et al. 2010.
    """
    contrasts, rows, filters = weights.shape
    for label in range(len(scores)):
        scores[label] = 0.0
    for contrast in range(contrasts):
        log_odds = offsets[contrast]
        for row in range(rows):
            first = (row * contrasts + contrast) * filters
            for index in range(filters):
                log_odds += weights[contrast, row, index] * powers[first + index]
        share = math.tanh(log_odds / 2)
        for label in range(len(scores)):
            scores[label] += code[label, contrast] * share


@Kernel
def decide(clock: Ints, window_steps: int, scores: Floats, out: Floats) -> None:
    """The class with the highest score, once the window is full."""
    best = 0
    for label in range(1, len(scores)):
        if scores[label] > scores[best]:
            best = label
    out[0] = best if clock[STEPS] + 1 >= window_steps else math.nan

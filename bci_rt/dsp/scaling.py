"""From a step's features to the standard scores that a decoder is given. NaN marks a missing value."""

import math

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp.baseline import ACTIVITY, FINDING_STEPS
from bci_rt.dsp.guard import CAUSE, FAILED, NOT_HELD, OUT_OF_RANGE, TOO_FEW, TOO_MANY, WARM
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, absolute, fill, load, store, total, where
from bci_rt.dsp.supervisor import LARGEST_VALUE
from bci_rt.dsp.workspace import STEPS

STILL_SD = 1e-3
"""A feature that changes by less than this from one step to the next is standing still."""

# Places in a step's outcome.
REFUSED = 0
"""The cause for which the features were not given to the decoder, if there is one."""
SILENCES = 1
"""Goes up whenever a channel falls silent or wakes."""
OUTCOME_COUNT = 2


@Kernel
def drop_silent(
    scaling: Floats, patience: Floats, memory: Floats, silent: Floats, outcome: Ints, values: Floats
) -> None:
    """Mark as missing each value that has stood still for more steps than its `patience`.

    `memory` holds the last values, then how long each has been still. A channel is `silent` if all its values
    are dropped.
    """
    changes = fill(values, 0.0)
    for c in range(0, values.shape[1], LANES):
        varied = asleep = fill(values, 0.0)
        for row in range(len(values)):
            value = load(values, (row, c))
            factor = load(scaling, (row, 1, c))
            last = load(memory, (0, row, c))
            steps = load(memory, (1, row, c))
            known = absolute(value) < math.inf
            steps = where(known, where(absolute(value - last) * factor < STILL_SD, steps + 1.0, 0.0), steps)
            sleeps = (steps > load(patience, (row, c))) & (factor > 0.0)
            store(memory, (0, row, c), where(known, value, last))
            store(memory, (1, row, c), steps)
            store(values, (row, c), where(sleeps, float("nan"), value))
            varied = where(factor > 0.0, varied + 1.0, varied)
            asleep = where(sleeps, asleep + 1.0, asleep)
        now = where((asleep > 0.0) & (varied <= asleep), fill(values, 1.0), 0.0)
        changes = changes + absolute(now - load(silent, (c,)))
        store(silent, (c,), now)
    outcome[SILENCES] += total(changes) > 0


@Kernel
def standardise(
    values: Floats, scaling: Floats, limits: Floats, silent: Floats, known: Floats, z: Floats, outcome: Ints
) -> None:
    """`values` less `scaling[:, 0]`, times `scaling[:, 1]`, within ±`limits[0]`; and 0 for those not `known`.

    A row with too many values beyond the limit is left out. If half the rows are, or nearly all channels are
    silent, the step is refused.
    """
    limit = limits[0]
    spoilt = 0
    most = 0.0
    for row in range(len(values)):
        count = beyond = fill(values, 0.0)
        for c in range(0, values.shape[1], LANES):
            factor = load(scaling, (row, 1, c))
            score = (load(values, (row, c)) - load(scaling, (row, 0, c))) * factor
            counts = (absolute(score) <= math.inf) & (factor > 0.0)
            outside = absolute(score) > limit
            score = where(outside, where(score > 0.0, fill(values, limit), -limit), score)
            store(z, (row, c), where(counts, score, 0.0))
            store(known, (row, c), where(counts, fill(values, 1.0), 0.0))
            count = where(counts, count + 1.0, count)
            beyond = where(outside, beyond + 1.0, beyond)
        most = max(most, total(count))
        if total(beyond) > max(1.0, TOO_MANY * total(count)):
            spoilt += 1
            _clear(row, known, z)
    asleep = fill(values, 0.0)
    for c in range(0, len(silent), LANES):
        asleep = asleep + load(silent, (c,))
    outcome[REFUSED] = NOT_HELD
    if 2 * spoilt >= len(values):
        outcome[REFUSED] = OUT_OF_RANGE
    elif total(asleep) and most <= TOO_MANY * (most + total(asleep)):
        outcome[REFUSED] = TOO_FEW
    if outcome[REFUSED]:
        for row in range(len(values)):
            _clear(row, known, z)


@helper
def _clear(row: int, known: Floats, z: Floats) -> None:
    for c in range(0, z.shape[1], LANES):
        store(z, (row, c), 0.0)
        store(known, (row, c), 0.0)


@Kernel
def conclude(
    outcome: Ints,
    baselines: Ints,
    classifies: int,
    decoded: Floats,
    first: Ints,
    flags: Ints,
    tally: Ints,
    decoder_clock: Ints,
    output: Floats,
) -> None:
    """Join the guard's word on the step with that on its features and its output, and count it by cause.

    The step's row is `first[0]`, then what of `decoded` fits. The decoder's clock starts once a step is warm.
    """
    if flags[WARM] and outcome[REFUSED]:
        flags[CAUSE] = outcome[REFUSED]
    for index in range(len(decoded)):
        value = decoded[index]
        if 1 + index < len(output):
            output[1 + index] = value
        if not (abs(value) < LARGEST_VALUE or (classifies and math.isnan(value))):
            flags[CAUSE] = FAILED
    if flags[CAUSE]:
        flags[WARM] = 0
    tally[flags[CAUSE]] += 1
    decoder_clock[STEPS] += flags[WARM] or decoder_clock[STEPS] > 0
    if baselines[FINDING_STEPS]:
        flags[WARM] = 0
    output[0] = first[0]


@Kernel
def store_step(values: Floats, flags: Ints, output: Floats) -> None:
    """For training: a step's features, and after them the cause for which it was held."""
    for index in range(len(values)):
        output[index] = values[index]
    output[len(values)] = flags[CAUSE]


@Kernel
def recall_step(stored: Floats, flags: Ints, baselines: Ints) -> None:
    """Put back what was known of a stored step: whether it was warm, its cause, and the activity."""
    flags[WARM] = int(stored[0])
    flags[CAUSE] = int(stored[1])
    baselines[ACTIVITY] = int(stored[2])

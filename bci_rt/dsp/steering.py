"""From a decoder's output to what a cursor does: its velocity, and its clicks."""

import math

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp.guard import CAUSE, FAILED, WARM
from bci_rt.dsp.kernel import Kernel

# Places in the shaping.
KEEP = 0
"""The share of the smoothed drive that outlasts a step."""
GAIN = 1
CURVE = 2
"""The output's speed goes with this power of the drive's, and equals it at a speed of TOP."""
TOP = 3
SHAPING_COUNT = 4

# Places in the counters of clicks.
CLICKS = 0
CLICKING = 1
"""Whether the cursor is held for a click."""
DOWN = 2
"""Whether the score has yet to fall back from the last click."""
WAIT_STEPS = 3
HOLD_STEPS = 4
COUNTER_COUNT = 5

_LEVEL_PER_S = 0.04
"""How fast the score's running median moves, in thresholds a second."""
_STUCK_S = 2.0
"""A score that has stayed high for so long is no click, but a new level."""
RELEASE = 0.6
"""A click has ended once its score falls to this share of the threshold."""


@Kernel
def begin_drive(decoded: Floats, output: Floats) -> None:
    """The decoder's output, and after it a drive of 0."""
    for index in range(len(output)):
        output[index] = decoded[index] if index < len(decoded) else 0.0


@Kernel
def add_source(
    values: Floats, matrix: Floats, offset: Floats, lasting: float, keep: float, mean: Floats, drive: Floats
) -> None:
    """Add to the drive x = matrix · values + offset, and `lasting` times the running mean of x."""
    for axis in range(len(drive)):
        x = offset[axis]
        for index in range(len(values)):
            x += matrix[axis, index] * values[index]
        mean[axis] = x + keep * (mean[axis] - x)
        drive[axis] += x + lasting * mean[axis]


@Kernel
def shape(flags: Ints, clicks: Ints, shaping: Floats, drive: Floats, smoothed: Floats, out: Floats) -> None:
    """Smooth the drive, bend its speed and scale it. A click holds it at 0."""
    squares = 0.0
    for axis in range(len(out)):
        if flags[CAUSE] == FAILED:
            smoothed[axis] = 0.0
        else:
            smoothed[axis] = drive[axis] + shaping[KEEP] * (smoothed[axis] - drive[axis])
        squares += smoothed[axis] ** 2
    factor = 0.0 if clicks[CLICKING] else shaping[GAIN]
    if shaping[CURVE] != 1:
        factor *= min(1.0, math.sqrt(squares) / shaping[TOP]) ** (shaping[CURVE] - 1)
    for axis in range(len(out)):
        out[axis] = factor * smoothed[axis]


@Kernel
def find_click(
    flags: Ints,
    raw: Floats,
    step_s: float,
    refractory: int,
    hold: int,
    level: Floats,
    counters: Ints,
    out: Floats,
) -> None:
    """Count a click where the score reaches 1, if the last has ended and is `refractory` steps past.

    The score is taken from its running median between clicks, since that moves with how often they come.
    The cursor is held until the click ends, but for at most `hold` steps.
    """
    counters[WAIT_STEPS] -= 1
    counters[HOLD_STEPS] -= 1
    score = raw[0] - level[0]
    if not flags[WARM]:  # What is high as the signal comes back is no click.
        counters[DOWN] = 1
        counters[HOLD_STEPS] = 0
    elif score < RELEASE:
        counters[DOWN] = counters[HOLD_STEPS] = 0
    elif score >= 1 and not counters[DOWN] and counters[WAIT_STEPS] <= 0:
        counters[CLICKS] += 1
        counters[DOWN] = 1
        counters[WAIT_STEPS] = refractory
        counters[HOLD_STEPS] = hold
    stuck = counters[WAIT_STEPS] * step_s < -_STUCK_S
    if flags[WARM] and (score < RELEASE or (stuck and counters[DOWN])):
        level[0] += math.copysign(_LEVEL_PER_S * step_s, score)
    counters[CLICKING] = counters[HOLD_STEPS] > 0
    out[0] = counters[CLICKS]

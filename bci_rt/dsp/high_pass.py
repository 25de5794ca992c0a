"""The high-pass that keeps electrode offsets and drift out of slow features."""

import math

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp import design
from bci_rt.dsp.kernel import Call, Kernel
from bci_rt.dsp.simd import LANES, fill, fma, load, store
from bci_rt.dsp.workspace import STEPS, Workspace


def bind_high_pass(space: Workspace, edge_hz: float, warmup_s: float, values: Floats) -> list[Call]:
    """The call that high-passes each step's `values` in place once they are warm; none for an edge of 0."""
    if not edge_hz:
        return []
    keep = design.retention(1 / (2 * math.pi * edge_hz), space.step_s)
    settle = math.ceil(warmup_s / space.step_s)
    level = space.state(values.size)
    return [high_pass.bind(space.clock, keep, settle, space.averaged_start, level, values.reshape(-1))]


@Kernel
def high_pass(
    clock: Ints, keep: float, settle_steps: int, averaged_start: bool, level: Floats, values: Floats
) -> None:
    """A first-order high-pass on one value a step, in place.

    It starts after `settle_steps`, from the value then. Starting from the first sample would leave that
    sample's noise and hum in the level for many seconds. With `averaged_start`, the level is the mean of all
    the values since, until that moves more slowly than the filter would.
    """
    # How many values the mean has, this one included. The last before `settle_steps` is its first.
    count = clock[STEPS] - settle_steps + 2
    share = 1 - keep
    if count < 2:
        share = 1.0
    elif averaged_start:
        share = max(share, 1 / count)
    rate = fill(values, share)
    for c in range(0, len(values), LANES):
        value = load(values, (c,))
        before = load(level, (c,))
        now = fma(value - before, rate, before)
        store(level, (c,), now)
        store(values, (c,), value - now)

"""The high-pass that keeps electrode offsets and drift out of slow features."""

import math

from bci_rt.arrays import Floats
from bci_rt.dsp import design, filters
from bci_rt.dsp.kernel import Call
from bci_rt.dsp.workspace import Workspace


def bind_high_pass(space: Workspace, edge_hz: float, warmup_s: float, values: Floats) -> list[Call]:
    """The call that high-passes each step's `values` in place once they are warm; none for an edge of 0."""
    if not edge_hz:
        return []
    keep = design.retention(1 / (2 * math.pi * edge_hz), space.step_s)
    settle, baseline = math.ceil(warmup_s / space.step_s), space.state(values.size)
    return [filters.remove_baseline.bind(space.clock, keep, settle, baseline, values.reshape(-1))]

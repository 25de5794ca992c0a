"""Kernels that only a fit needs. Each makes one pass over a calibration, where numpy would make several."""

import math

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.dsp.design import retention
from bci_rt.dsp.kernel import Kernel


@Kernel
def filter_bank(
    features: Array, steps: Ints, pole: float, passed: Floats, states: Floats, out: Array
) -> None:
    """Run steps × features through a chain of Laguerre filters, and keep the outputs at ascending `steps`.

    `out` is len(steps) × filters × features, `states` filters × features of 0, and `passed` room for a step.
    The filters are those of Wahlberg 1991, and `pole` is how much of its state each keeps at a step.
    """
    step = 0
    for row in range(len(steps)):
        while step <= steps[row]:
            for c in range(len(passed)):
                passed[c] = features[step, c]
            for index in range(len(states)):
                # The first filter is a low-pass, and the others are all-passes.
                now = -pole if index else math.sqrt(1 - pole**2)
                before = 1.0 if index else 0.0
                state = states[index]
                for c in range(len(passed)):
                    value = state[c] + now * passed[c]
                    state[c] = before * passed[c] + pole * value
                    passed[c] = value
                if step == steps[row]:
                    for c in range(len(passed)):
                        out[row, index, c] = passed[c]
            step += 1


def low_pass(values: Floats, time_constant_s: float, step_s: float) -> Floats:
    """Steps × columns through a one-pole smoother that starts at 0."""
    smoothed = np.array(values, np.float64, order="C")
    smooth_over.bind(retention(time_constant_s, step_s), smoothed.reshape(len(smoothed), -1))()
    return smoothed


@Kernel
def smooth_over(keep: float, values: Floats) -> None:
    for step in range(len(values)):
        for c in range(values.shape[1]):
            before = values[step - 1, c] if step else 0.0
            values[step, c] = keep * before + (1 - keep) * values[step, c]


@Kernel
def add_moments(values: Array, usable: Bools, centre: Floats, sums: Floats) -> None:
    """Add to 3 × features of `sums` the count, sum and sum of squares of known `values` less `centre`."""
    counts = sums[0]
    totals = sums[1]
    squares = sums[2]
    for step in range(len(values)):
        if usable[step]:
            for c in range(len(centre)):
                value = values[step, c] - centre[c]
                known = value == value
                value = value if known else 0.0
                counts[c] += 1.0 if known else 0.0
                totals[c] += value
                squares[c] += value * value


@Kernel
def longest_still(
    values: Array, steps: Ints, factors: Array, least: float, runs: Array, longest: Array
) -> None:
    """For each feature, the most `steps` in a row at which its change times its factor is under `least`."""
    for index in range(1, len(steps)):
        now = values[steps[index]]
        before = values[steps[index - 1]]
        for c in range(len(factors)):
            run = runs[c] + 1 if abs(now[c] - before[c]) * factors[c] < least else 0
            runs[c] = run
            longest[c] = max(longest[c], run)


@Kernel
def change_sizes(samples: Array, scale: Floats, ceiling: float, totals: Floats, peaks: Floats) -> None:
    """The sum and the largest of each column's changes between samples. Beyond `ceiling` a value is 0."""
    for row in range(1, len(samples)):
        for c in range(len(scale)):
            now = samples[row, c] * scale[c]
            before = samples[row - 1, c] * scale[c]
            size = abs((now if abs(now) < ceiling else 0.0) - (before if abs(before) < ceiling else 0.0))
            totals[c] += size
            peaks[c] = size if size > peaks[c] else peaks[c]


def median_size(sos: Floats, samples: Floats) -> Floats:
    """Each channel's median size once filtered, for samples × channels. The first sample counts as 0."""
    sizes = np.array(samples - samples[0], np.float64, order="C")
    filter_over.bind(np.array(sos, order="C"), np.zeros((len(sos), 2, sizes.shape[1])), sizes)()
    ordered = np.abs(sizes.T, order="C")
    ordered.sort()  # numpy sorts with vector instructions, several times faster than it takes a median.
    return np.asarray((ordered[:, (len(sizes) - 1) // 2] + ordered[:, len(sizes) // 2]) / 2)


@Kernel
def filter_over(sos: Floats, states: Floats, values: Floats) -> None:
    """scipy's `sosfilt` on samples × channels, in place. `states` is sections × 2 × channels."""
    for row in range(len(values)):
        for section in range(len(sos)):
            b0 = sos[section, 0]
            b1 = sos[section, 1]
            b2 = sos[section, 2]
            a1 = sos[section, 4]
            a2 = sos[section, 5]
            for c in range(values.shape[1]):
                x = values[row, c]
                y = b0 * x + states[section, 0, c]
                states[section, 0, c] = b1 * x - a1 * y + states[section, 1, c]
                states[section, 1, c] = b2 * x - a2 * y
                values[row, c] = y

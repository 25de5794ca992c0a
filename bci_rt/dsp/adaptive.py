"""What adaptation runs. Only corrections come before a state is sent. All is linear in the features."""

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, fill, fma, load, sqrt, store, total, where

# Places in a regression's counters.
STARTED, EXAMPLES, VISITED = range(3)
COUNTER_COUNT = 3

# Rows of the table of the columns that are corrected.
PRIOR = 0
"""What scales the decoder's own value into a regressor."""
BIAS = 1
FLOOR = 2
SHARE = 3
"""How much of the regression's result counts."""
COLUMN_ROWS = 4

_REACH_SD = 8.0


@helper
def inner(a: Floats, b: Floats) -> float:
    """a · b over the length of `a`, which is whole vectors."""
    running = fill(a, 0.0)
    for c in range(0, len(a), LANES):
        running = fma(load(a, (c,)), load(b, (c,)), running)
    return float(total(running))


@helper
def add_scaled(factor: float, values: Floats, into: Floats) -> None:
    """into += factor × values, over whole vectors."""
    for c in range(0, len(into), LANES):
        store(into, (c,), fma(load(values, (c,)), factor, load(into, (c,))))


@Kernel
def tally(keep: float, z: Floats, known: Floats, live: Floats, trained: Floats, sums: Floats) -> None:
    """Add a step's `known` features, as standard scores of the `trained` scaling, to `sums` that forget.

    `z` has the `live` scaling. `sums` is (count, total, squares) × rows × width. A value is first brought
    within `_REACH_SD` of what the sums hold, so that an artefact does not stay in them for minutes.
    """
    for row in range(len(z)):
        for c in range(0, z.shape[1], LANES):
            counts = load(known, (row, c)) > 0.0
            value = load(z, (row, c)) / load(live, (row, 1, c)) + load(live, (row, 0, c))
            value = (value - load(trained, (row, 0, c))) * load(trained, (row, 1, c))
            count = load(sums, (0, row, c))
            summed = load(sums, (1, row, c))
            squares = load(sums, (2, row, c))
            mean = where(count > 0.0, summed / count, value)
            variance = squares / count - mean * mean
            reach = sqrt(where(variance > 1.0, variance, 1.0)) * _REACH_SD
            value = where(value > mean + reach, mean + reach, value)
            value = where(value < mean - reach, mean - reach, value)
            store(sums, (0, row, c), where(counts, count * keep + 1.0, count))
            store(sums, (1, row, c), where(counts, summed * keep + value, summed))
            store(sums, (2, row, c), where(counts, squares * keep + value * value, squares))


@Kernel
def correct(
    counters: Ints,
    features: Floats,
    keep: float,
    prior: float,
    regressors: Floats,
    weights: Floats,
    columns: Ints,
    table: Floats,
    decoded: Floats,
    out: Floats,
) -> None:
    """out = decoded, and in `columns` plus share × weights · regressors − bias.

    The regressors are the smoothed features, then those columns of `decoded`, each times its prior SD.
    `weights` is columns × regressors, and `table` is COLUMN_ROWS × columns.
    """
    for index in range(len(out)):
        out[index] = decoded[index]
    if not counters[STARTED]:
        return
    new = (1.0 - keep) * prior
    for c in range(0, len(features), LANES):
        store(regressors, (c,), fma(load(regressors, (c,)), keep, load(features, (c,)) * new))
    for index in range(len(columns)):
        regressors[len(features) + index] = decoded[columns[index]] * table[PRIOR, index]
    for index in range(len(columns)):
        change = table[SHARE, index] * inner(weights[index], regressors) - table[BIAS, index]
        out[columns[index]] = max(decoded[columns[index]] + change, table[FLOOR, index])


@Kernel
def correct_drive(
    counters: Ints, features: Floats, weights: Floats, table: Floats, bias: Floats, drive: Floats, out: Floats
) -> None:
    """After `correct`: the velocity's `weights` once more, with a tuned drive in the velocity's place."""
    if not counters[STARTED]:
        return
    for axis in range(len(drive)):
        change = inner(features, weights[axis])
        for other in range(len(drive)):
            change += weights[axis, len(features) + other] * drive[other] * table[PRIOR, other]
        out[axis] = drive[axis] + table[SHARE, axis] * change - bias[axis]


@Kernel
def remember(
    counters: Ints, x: Floats, y: Floats, xs: Floats, ys: Floats, shares: Floats, weights: Floats
) -> None:
    """Put an example in the oldest one's place, and take what that had added out of the weights."""
    slot = counters[EXAMPLES] % len(xs)
    counters[EXAMPLES] += 1
    for index in range(len(y)):
        add_scaled(-shares[slot, index], xs[slot], weights[index])
        ys[slot, index] = y[index]
        shares[slot, index] = 0.0
    for c in range(0, len(x), LANES):
        store(xs, (slot, c), load(x, (c,)))


@Kernel
def refine(
    counters: Ints,
    visits: int,
    stride: int,
    worth: Floats,
    xs: Floats,
    ys: Floats,
    shares: Floats,
    weights: Floats,
) -> None:
    """Bring the weights nearer to the minimum of |weights|² + Σ worth[age] × |y − weights · x|².

    This is dual coordinate ascent (Shalev-Shwartz and Zhang 2013): weights = Σ share × x, and a visit gives
    one example its best share. No visit can make the dual worse, and there is no inverse covariance to wind
    up. `xs` is examples × regressors, `ys` and `shares` examples × outputs, `weights` outputs × regressors.
    """
    for _ in range(visits):
        slot = counters[VISITED] = (counters[VISITED] + stride) % len(xs)
        if slot >= counters[EXAMPLES]:
            continue
        x = xs[slot]
        weight = worth[(counters[EXAMPLES] - 1 - slot) % len(xs)]
        stiffness = 1.0 + weight * inner(x, x)
        for index in range(len(weights)):
            change = (weight * (ys[slot, index] - inner(weights[index], x)) - shares[slot, index]) / stiffness
            shares[slot, index] += change
            add_scaled(change, x, weights[index])

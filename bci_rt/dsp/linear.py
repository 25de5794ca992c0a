"""What linear decoders run at each step. Only `project` touches the features, at a cost linear in them."""

import math

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, fill, fma, load, total
from bci_rt.dsp.workspace import STEPS


@Kernel
def project(weights: Floats, offset: Floats, features: Floats, out: Floats) -> None:
    """out = weights · features + offset, for outputs × rows × width and rows × width."""
    for index in range(len(out)):
        running = fill(features, 0.0)
        for row in range(len(features)):
            for c in range(0, features.shape[1], LANES):
                running = fma(load(weights, (index, row, c)), load(features, (row, c)), running)
        out[index] = total(running) + offset[index]


@helper
def dot(a: Floats, b: Floats) -> float:
    """a · b over the length of `b`, which need not be whole vectors."""
    result = 0.0
    for index in range(len(b)):
        result += a[index] * b[index]
    return result


@Kernel
def recur(transposed: Floats, drive: Floats, state: Floats) -> None:
    """state = transition · state + drive, given the transition `transposed`. It uses `drive` up."""
    _add_transition(transposed, state, drive)
    for index in range(len(state)):
        state[index] = drive[index]


@Kernel
def recur_over(transposed: Floats, drives: Floats) -> None:
    """The same over many steps, for fitting: each row of `drives` becomes that step's state."""
    for step in range(1, len(drives)):
        _add_transition(transposed, drives[step - 1], drives[step])


@helper
def _add_transition(transposed: Floats, state: Floats, drive: Floats) -> None:
    for column in range(len(state)):
        value = state[column]
        for index in range(len(drive)):
            drive[index] += transposed[column, index] * value


@Kernel
def read_out(matrix: Floats, offset: Floats, state: Floats, out: Floats) -> None:
    """out = matrix · state + offset."""
    for index in range(len(offset)):
        out[index] = offset[index] + dot(state, matrix[index])


@Kernel
def mix_in(matrix: Floats, floor: Floats, values: Floats, term: Floats, out: Floats) -> None:
    """out = matrix · values + term, and at least `floor`. It uses `term` up, and `out` may be `values`."""
    for index in range(len(out)):
        term[index] += dot(values, matrix[index])
    for index in range(len(out)):
        out[index] = floor[index] if term[index] < floor[index] else term[index]


@Kernel
def delay(clock: Ints, ring: Floats, values: Floats) -> None:
    """Exchange `values` for those of as many steps ago as `ring` has rows."""
    slot = clock[STEPS] % len(ring)
    for index in range(len(values)):
        ring[slot, index], values[index] = values[index], ring[slot, index]


@Kernel
def differentiate(clock: Ints, values: Floats, step_s: float, before: Floats, out: Floats) -> None:
    """The change of `values` per second since the last step; 0 at the first."""
    for index in range(len(values)):
        out[index] = (values[index] - before[index]) / step_s if clock[STEPS] else 0.0
        before[index] = values[index]


@Kernel
def blend_speed(velocity: Floats, keep: float, add: float, speed: Floats) -> None:
    """speed = keep × speed + add × |velocity|, and never below 0."""
    speed[0] = max(0.0, keep * speed[0] + add * math.sqrt(dot(velocity, velocity)))


@Kernel
def kalman_update(
    clock: Ints,
    model: Floats,
    steady: bool,
    evidence: Floats,
    state: Floats,
    covariance: Floats,
    work: Floats,
) -> None:
    """One step of a Kalman filter in information form, about the training data's mean.

    `model` stacks the transition A, its noise W, the information M = HᵀQ⁻¹H, the covariance to start from
    and, in its first row, the transition's offset. `evidence` is HᵀQ⁻¹ times the features, less their offset.
    Each matrix is states × states, and `work` is room for two. The model is that of Pistohl et al. 2008.
    """
    size = len(state)
    transition = model[0]
    noise = model[1]
    information = model[2]
    first = model[3]
    offset = model[4, 0]
    if clock[STEPS] == 0:
        for i in range(size):
            for j in range(size):
                covariance[i, j] = first[i, j]
    if not steady:
        _update_covariance(transition, noise, information, covariance, work[0], work[1])
    prior = work[0, 0]
    surprise = work[1, 0]
    for i in range(size):
        prior[i] = offset[i] + dot(transition[i], state)
    for i in range(size):
        surprise[i] = evidence[i] - dot(information[i], prior)
    for i in range(size):
        state[i] = prior[i] + dot(covariance[i], surprise)


@helper
def _update_covariance(
    transition: Floats, noise: Floats, information: Floats, covariance: Floats, left: Floats, right: Floats
) -> None:
    """P becomes (I + P⁻M)⁻¹P⁻, where P⁻ = APAᵀ + W. That needs no inverse of P⁻, which may be singular."""
    size = len(covariance)
    for i in range(size):
        for j in range(size):
            left[i, j] = dot(transition[i], covariance[j])
    for i in range(size):
        for j in range(size):
            right[i, j] = noise[i, j] + dot(left[i], transition[j])
    for i in range(size):
        for j in range(size):
            left[i, j] = (i == j) + dot(right[i], information[j])
    _solve(left, right)
    for i in range(size):
        for j in range(size):
            covariance[i, j] = (right[i, j] + right[j, i]) / 2


@helper
def _solve(left: Floats, right: Floats) -> None:
    """Replace `right` by left⁻¹ · right, by Gauss-Jordan elimination with pivoting."""
    size = len(left)
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(left[row, column]) > abs(left[best, column]):
                best = row
        pivot = left[best, column]
        for j in range(size):
            left[best, j], left[column, j] = left[column, j], left[best, j] / pivot
            right[best, j], right[column, j] = right[column, j], right[best, j] / pivot
        for row in range(size):
            factor = left[row, column] * (row != column)
            for j in range(size):
                left[row, j] -= factor * left[column, j]
                right[row, j] -= factor * right[column, j]

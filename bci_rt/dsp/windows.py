"""Windows on the recent signal, and finite filters that are worked out only at the end of a step."""

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.kernel import Call, Kernel
from bci_rt.dsp.simd import LANES, fill, fma, load, sqrt, store
from bci_rt.dsp.workspace import AGE, ROWS, SAMPLE, STEPS, Workspace
from bci_rt.errors import InputError

_TOGETHER = 4
"""Filters that share one reading of the window. Fewer would leave the processor waiting for each sum."""


def samples_in(window_s: float, rate_hz: float, fewest: int = 1) -> int:
    """The nearest whole number of samples, which must be enough."""
    length = round(window_s * rate_hz)
    if length < fewest:
        raise InputError(
            f"A window of {window_s:g} s holds {length} samples at {rate_hz:g} Hz, and these settings need "
            f"{fewest}. Lengthen window_s."
        )
    return length


def ring_of(space: Workspace, length: int) -> Floats:
    """Room for the last `length` samples. Each vector of channels lies in one piece, to be read in order."""
    return space.state(space.width // LANES, length, LANES)


def bind_weigh(space: Workspace, taps: Floats, source: Array) -> tuple[Call, Call, Floats]:
    """For filters × window of `taps`, oldest first: the call for a pass, the call for a step, its output."""
    count, length = taps.shape
    groups = -(-count // _TOGETHER)
    ring = ring_of(space, length)
    out = space.array(groups * _TOGETHER, space.width)
    table = space.array(length, len(out))
    table[:, :count] = taps.T
    return remember.bind(space.clock, source, ring), weigh.bind(space.clock, table, ring, out), out[:count]


def bind_running_mean(space: Workspace, steps: int, values: Floats) -> list[Call]:
    """The call, if any is needed, that replaces `values` by their mean over the last `steps`."""
    if steps == 1:
        return []
    return [running_mean.bind(space.clock, space.state(steps, values.size), values.reshape(-1))]


@Kernel
def remember(clock: Ints, source: Array, ring: Floats) -> None:
    """Write the new samples over the oldest."""
    length = ring.shape[1]
    for row in range(clock[ROWS]):
        slot = (clock[AGE] + row) % length
        for vector in range(len(ring)):
            store(ring, (vector, slot, 0), load(source, (row, vector * LANES)))


@Kernel
def weigh(clock: Ints, taps: Floats, ring: Floats, out: Floats) -> None:
    """out = tapsᵀ · the window, for taps of window × filters."""
    length = len(taps)
    for vector in range(len(ring)):
        for first in range(0, len(out), _TOGETHER):
            a = b = c = d = fill(out, 0.0)
            slot = clock[AGE] % length
            for tap in range(length):
                x = load(ring, (vector, slot, 0))
                a = fma(x, taps[tap, first], a)
                b = fma(x, taps[tap, first + 1], b)
                c = fma(x, taps[tap, first + 2], c)
                d = fma(x, taps[tap, first + 3], d)
                slot = slot + 1 if slot + 1 < length else 0
            for index, value in enumerate((a, b, c, d)):
                store(out, (first + index, vector * LANES), value)


@Kernel
def envelope(clock: Ints, taps: Floats, ring: Floats, target: Floats) -> None:
    """For each new sample, the size of a complex filter's output. `taps` is window × (real, imaginary).

    The ring already holds the new samples, so it must be a pass longer than the taps.
    """
    length = ring.shape[1]
    rows = clock[ROWS]
    for vector in range(len(ring)):
        # Two samples at a time, which share their reading of the ring. One past the end is overwritten.
        for row in range(0, rows, 2):
            real = imaginary = next_real = next_imaginary = fill(target, 0.0)
            slot = (clock[AGE] + row + 1 + length - len(taps)) % length
            x = load(ring, (vector, slot, 0))
            for tap in range(len(taps)):
                real = fma(x, taps[tap, 0], real)
                imaginary = fma(x, taps[tap, 1], imaginary)
                slot = slot + 1 if slot + 1 < length else 0
                x = load(ring, (vector, slot, 0))
                next_real = fma(x, taps[tap, 0], next_real)
                next_imaginary = fma(x, taps[tap, 1], next_imaginary)
            size = sqrt(fma(next_real, next_real, next_imaginary * next_imaginary))
            store(target, (min(row + 1, rows - 1), vector * LANES), size)
            store(target, (row, vector * LANES), sqrt(fma(real, real, imaginary * imaginary)))


@Kernel
def running_mean(clock: Ints, ring: Floats, values: Floats) -> None:
    """Replace `values` by their mean over as many steps as `ring` has rows."""
    slot = clock[STEPS] % len(ring)
    for c in range(0, len(values), LANES):
        store(ring, (slot, c), load(values, (c,)))
        running = fill(values, 0.0)
        for step in range(len(ring)):
            running = running + load(ring, (step, c))
        store(values, (c,), running * (1 / len(ring)))


@Kernel
def collect(clock: Ints, signal: Floats, samples: Floats) -> None:
    """Gather a step's samples × channels, however they come."""
    for row in range(clock[ROWS]):
        for channel in range(samples.shape[1]):
            samples[(clock[SAMPLE] + row) % len(samples), channel] = signal[row, channel]

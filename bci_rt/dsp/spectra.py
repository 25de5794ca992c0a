"""Band spectra of the past window: by a sliding Fourier transform, and by an autoregressive model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.filters import log
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, absolute, fill, fma, load, sqrt, store
from bci_rt.dsp.workspace import AGE, ROWS

_TINY = 1e-100


def band_names(bands_hz: Sequence[tuple[float, float]]) -> tuple[str, ...]:
    return tuple(f"{low_hz:g}–{high_hz:g} Hz" for low_hz, high_hz in bands_hz)


def unit_circle(turns: Floats) -> Floats:
    """The cosine and sine of each share of a turn, along a new last axis."""
    return np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1)


@Kernel
def slide(
    clock: Ints, source: Array, bins: Ints, circle: Floats, ring: Floats, change: Floats, sums: Floats
) -> None:
    """Keep in `sums[:, :2]` the window's Fourier transform at `bins`, with phases counted from the restart.

    Each sample is added as it comes and taken out as it leaves. So that rounding errors cannot gather,
    `sums[:, 2:]` only ever adds, and replaces the others each time that it has seen a whole window.

    This is the sliding DFT of Jacobsen and Lyons 2003, with no rotation of the sums. `sums` is bins × 4 ×
    width, `circle` window × (cosine, sine), and `ring` vectors × window × LANES.
    """
    length = len(circle)
    rows = clock[ROWS]
    first = clock[AGE] % length
    for vector in range(len(ring)):
        c = vector * LANES
        for row in range(rows):
            x = load(source, (row, c))
            slot = (first + row) % length
            store(change, (row, 0), x - load(ring, (vector, slot, 0)))
            store(ring, (vector, slot, 0), x)
        for index in range(len(bins)):
            real = load(sums, (index, 0, c))
            imaginary = load(sums, (index, 1, c))
            new_real = load(sums, (index, 2, c))
            new_imaginary = load(sums, (index, 3, c))
            stride = bins[index]
            angle = stride * first % length
            left = length - first
            for row in range(rows):
                x = load(source, (row, c))
                difference = load(change, (row, 0))
                cos = circle[angle, 0]
                sin = circle[angle, 1]
                real = fma(difference, cos, real)
                imaginary = fma(difference, sin, imaginary)
                new_real = fma(x, cos, new_real)
                new_imaginary = fma(x, sin, new_imaginary)
                angle += stride if angle + stride < length else stride - length
                left -= 1
                if left == 0:
                    real = new_real
                    imaginary = new_imaginary
                    left = length
                    new_real = new_imaginary = fill(sums, 0.0)
            for part, value in enumerate((real, imaginary, new_real, new_imaginary)):
                store(sums, (index, part, c), value)


@Kernel
def log_hann_power(
    clock: Ints, bins: Ints, circle: Floats, sums: Floats, weights: Floats, out: Floats
) -> None:
    """The log of a weighted sum of the powers of all but the outer two `bins`, which are consecutive.

    A Hann window is a bin less half of each neighbour. Leaving out bin 0 removes the window's mean.
    """
    cos = circle[clock[AGE] % len(circle), 0]
    sin = circle[clock[AGE] % len(circle), 1]
    for c in range(0, len(out), LANES):
        power = fill(out, _TINY)
        for index in range(len(weights)):
            below = 0.5 * (bins[index] != 0)
            own = 1.0 * (bins[index + 1] != 0)
            above = 0.5 * (bins[index + 2] != 0)
            low_real = load(sums, (index, 0, c)) * below
            low_imaginary = load(sums, (index, 1, c)) * below
            high_real = load(sums, (index + 2, 0, c)) * above
            high_imaginary = load(sums, (index + 2, 1, c)) * above
            # The neighbours' phases have run on by one turn a window, in opposite senses.
            real = (low_real + high_real) * cos + (high_imaginary - low_imaginary) * sin
            imaginary = (low_imaginary + high_imaginary) * cos + (low_real - high_real) * sin
            real = load(sums, (index + 1, 0, c)) * own - real
            imaginary = load(sums, (index + 1, 1, c)) * own - imaginary
            power = fma(fma(real, real, imaginary * imaginary), load(weights, (index, c)), power)
        store(out, (c,), log(power))


@Kernel
def autoregressive_amplitudes(
    clock: Ints, ring: Floats, circles: Floats, shares: Floats, errors: Floats, model: Floats, out: Floats
) -> None:
    """out = sharesᵀ · the amplitude spectrum of a model that Burg's method fits to the window.

    `circles` is frequencies × (order + 1) × (cosine, sine), and `shares` frequencies × bands. `errors` is
    room for window × 2 × LANES, and `model` for (order + 1) × LANES. The feature is Schalk et al.'s (2007).
    """
    for vector in range(len(ring)):
        c = vector * LANES
        _unroll(ring[vector], clock[AGE], errors)
        _burg(errors, model)
        for band in range(len(out)):
            store(out, (band, c), 0.0)
        for frequency in range(len(circles)):
            real = imaginary = fill(out, 0.0)
            for lag in range(len(model)):
                real = fma(load(model, (lag, 0)), circles[frequency, lag, 0], real)
                imaginary = fma(load(model, (lag, 0)), circles[frequency, lag, 1], imaginary)
            amplitude = 1.0 / sqrt(fma(real, real, fma(imaginary, imaginary, _TINY)))
            for band in range(len(out)):
                store(out, (band, c), fma(amplitude, shares[frequency, band], load(out, (band, c))))


@helper
def _unroll(ring: Floats, age: int, errors: Floats) -> None:
    """Start the forward and backward errors as the window less its mean, oldest sample first."""
    length = len(ring)
    mean = fill(ring, 0.0)
    for slot in range(length):
        mean = mean + load(ring, (slot, 0))
    mean = mean / length
    for time in range(length):
        x = load(ring, ((age + time) % length, 0)) - mean
        store(errors, (time, 0, 0), x)
        store(errors, (time, 1, 0), x)


@helper
def _burg(errors: Floats, model: Floats) -> None:
    """Leave in `model` the filter that whitens the window to a variance of 1."""
    length = len(errors)
    variance = cross = fill(model, 0.0)
    for time in range(length):
        x = load(errors, (time, 0, 0))
        variance = fma(x, x, variance)
        if time:
            cross = fma(x, load(errors, (time - 1, 0, 0)), cross)
    first = load(errors, (0, 0, 0))
    last = load(errors, (length - 1, 0, 0))
    energy = variance * 2.0 - first * first - last * last
    variance = variance / length
    store(model, (0, 0), 1.0)
    for order in range(1, len(model)):
        reflection = cross * -2.0 / (absolute(energy) + _TINY)
        variance = variance * (1.0 - reflection * reflection)
        store(model, (order, 0), 0.0)
        for low in range(order // 2 + 1):
            a = load(model, (low, 0))
            b = load(model, (order - low, 0))
            store(model, (low, 0), fma(b, reflection, a))
            store(model, (order - low, 0), fma(a, reflection, b))
        cross, energy = _reflect(errors, order, reflection)
    scale = 1.0 / sqrt(absolute(variance) + _TINY)
    for lag in range(len(model)):
        store(model, (lag, 0), load(model, (lag, 0)) * scale)


@helper
def _reflect(errors: Floats, order: int, reflection: Any) -> tuple[Any, Any]:
    """Take the errors to this order, and give the sums from which the next reflection comes.

    The backward error of a sample is kept `order` places before it, so that both update in place.
    """
    forward = load(errors, (order, 0, 0))
    backward = load(errors, (0, 1, 0))
    before = fma(forward, reflection, backward)
    store(errors, (0, 1, 0), before)
    cross = forward_energy = backward_energy = fill(errors, 0.0)
    for time in range(order + 1, len(errors)):
        forward = load(errors, (time, 0, 0))
        backward = load(errors, (time - order, 1, 0))
        forward, backward = fma(backward, reflection, forward), fma(forward, reflection, backward)
        store(errors, (time, 0, 0), forward)
        store(errors, (time - order, 1, 0), backward)
        cross = fma(forward, before, cross)
        forward_energy = fma(forward, forward, forward_energy)
        backward_energy = fma(before, before, backward_energy)
        before = backward
    return cross, forward_energy + backward_energy

"""A user who selects cells of a grid, after the feedback-control model of Willett et al. 2019.

They see the cursor late, guess where it is by now from their own commands and from its momentum, and push
towards the target: fully from afar, and in proportion when near.
This is the tuner's user. It shares nothing with the simulator's subject.

Each lane of a vector plays with a tuning of its own, so an array's last axis is `width` tunings, padded.
"""

from typing import Any

from bci_rt.arrays import Floats
from bci_rt.dsp.filters import log
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, fill, fma, load, sqrt, store, total, where

# Columns of the table of sources, and planes of what a tuning makes of each.
DELAY_STEPS, LAG_KEEP, FADING, FADE_KEEP = range(4)
WEIGHT, LASTING = range(2)
# Rows of the cursor's settings.
MEAN_KEEP, SMOOTHING_KEEP, GAIN, CURVE, MAX_SPEED = range(5)
# Places in a user's habits.
SIGHT_STEPS, FULL_PUSH_AT, MOMENTUM, EXPECTED_SPEED, DWELL_STEPS, STRICT = range(6)
"""A user who expects a speed of 0 has learnt the true one. Only if STRICT can a wrong cell be selected."""
# Rows of the result.
RIGHT, WRONG, ON_TARGET = range(3)
# Planes of the sources' memory, and of the past.
_RISEN, _FADED, _MEAN = range(3)
_PUSH, _PLACE, _TARGET, _COMMANDED = range(4)
PAST_STEPS = 128
_MOMENTUM_STEPS = 4
_SLOWEST = 1e-9
_SQUARINGS = 6
_ROUNDER = 1.5 * 2**52
"""Adding this and taking it away again rounds to a whole number."""


@Kernel
def play(
    step_s: float,
    size: int,
    habits: Floats,
    cursor: Floats,
    sources: Floats,
    mix: Floats,
    noise: Floats,
    targets: Floats,
    memory: Floats,
    past: Floats,
    result: Floats,
) -> None:
    """Play for as long as `noise` lasts, which is steps × sources × 4, on a grid of `size` cells a side.

    The last two of the 4 are what a full push in any direction adds. Commands and noise are in full pushes.
    `cursor` is 5 × width, `mix` 2 × sources × width and `result` 3 × width. `memory` is 3 × sources × 2 ×
    width and `past` 4 × PAST_STEPS × 2 × width. The last three start at 0.
    """
    for c in range(0, result.shape[1], LANES):
        x = y = smooth_x = smooth_y = cell = dwelt = fill(result, 0.0)
        target_x = fill(result, targets[0, 0])
        target_y = fill(result, targets[0, 1])
        keep = load(cursor, (SMOOTHING_KEEP, c))
        fastest = load(cursor, (MAX_SPEED, c))
        for step in range(len(noise)):
            now = step % PAST_STEPS
            store(past, (_PLACE, now, 0, c), x)
            store(past, (_PLACE, now, 1, c), y)
            store(past, (_TARGET, now, 0, c), target_x)
            store(past, (_TARGET, now, 1, c), target_y)
            effort = _push(step + PAST_STEPS, c, habits, cursor, step_s, past)
            drive_x = _drive(step, 0, c, effort, cursor, sources, mix, noise, memory, past)
            drive_y = _drive(step, 1, c, effort, cursor, sources, mix, noise, memory, past)
            smooth_x = fma(smooth_x - drive_x, keep, drive_x)
            smooth_y = fma(smooth_y - drive_y, keep, drive_y)
            factor = _factor(sqrt(smooth_x * smooth_x + smooth_y * smooth_y), c, cursor)
            x = _within(x + _within(factor * smooth_x, fastest) * step_s, 1.0)
            y = _within(y + _within(factor * smooth_y, fastest) * step_s, 1.0)
            entered = _cell(x, y, size)
            right = _same(entered, _cell(target_x, target_y, size))
            dwelt = (dwelt + 1.0) * _same(entered, cell)
            cell = entered
            store(result, (ON_TARGET, c), load(result, (ON_TARGET, c)) + right)
            selects = where(dwelt < habits[DWELL_STEPS], 0.0, where(right > 0.0, right, habits[STRICT]))
            if total(selects):
                store(result, (RIGHT, c), load(result, (RIGHT, c)) + selects * right)
                store(result, (WRONG, c), load(result, (WRONG, c)) + selects * (1.0 - right))
                dwelt = dwelt * (1.0 - selects)
                coming = (step + 1) % PAST_STEPS
                for lane in range(c, c + LANES):
                    trial = int(result[RIGHT, lane] + result[WRONG, lane]) % len(targets)
                    past[_TARGET, coming, 0, lane] = targets[trial, 0]
                    past[_TARGET, coming, 1, lane] = targets[trial, 1]
                target_x = load(past, (_TARGET, coming, 0, c))
                target_y = load(past, (_TARGET, coming, 1, c))


@helper
def _push(step: int, c: int, habits: Floats, cursor: Floats, step_s: float, past: Floats) -> Any:
    """Decide this step's push, and return its size."""
    way_x = _way_left(step, 0, c, habits, past)
    way_y = _way_left(step, 1, c, habits, past)
    distance = sqrt(way_x * way_x + way_y * way_y)
    scale = 1.0 / where(distance > habits[FULL_PUSH_AT], distance, habits[FULL_PUSH_AT])
    expected = fill(past, habits[EXPECTED_SPEED])
    if not habits[EXPECTED_SPEED]:
        expected = _factor(distance * scale, c, cursor)
    for axis, push in enumerate((way_x * scale, way_y * scale)):
        commanded = load(past, (_COMMANDED, (step - 1) % PAST_STEPS, axis, c))
        store(past, (_PUSH, step % PAST_STEPS, axis, c), push)
        store(past, (_COMMANDED, step % PAST_STEPS, axis, c), fma(expected * step_s, push, commanded))
    return distance * scale


@helper
def _way_left(step: int, axis: int, c: int, habits: Floats, past: Floats) -> Any:
    """From where the user takes the cursor to be by now, to the target that they have seen."""
    sight = int(habits[SIGHT_STEPS])
    seen = (step - sight) % PAST_STEPS
    place = load(past, (_PLACE, seen, axis, c))
    earlier = load(past, (_PLACE, (step - sight - _MOMENTUM_STEPS) % PAST_STEPS, axis, c))
    carried = (place - earlier) * (sight / _MOMENTUM_STEPS)
    commanded = load(past, (_COMMANDED, (step - 1) % PAST_STEPS, axis, c))
    commanded = commanded - load(past, (_COMMANDED, (step - sight - 1) % PAST_STEPS, axis, c))
    unseen = carried * habits[MOMENTUM] + commanded * (1 - habits[MOMENTUM])
    return load(past, (_TARGET, seen, axis, c)) - place - unseen


@helper
def _factor(speed: Any, c: int, cursor: Floats) -> Any:
    """gain × min(1, speed) ^ (curve − 1), by the exponential's series for a root of it."""
    speed = where(speed < 1.0, speed + _SLOWEST, 1.0)
    exponent = log(speed) * (load(cursor, (CURVE, c)) - 1.0) * (1 / 2**_SQUARINGS)
    power = fma(exponent, 1 / 120, 1 / 24)
    for coefficient in (1 / 6, 1 / 2, 1.0, 1.0):
        power = fma(power, exponent, coefficient)
    for _ in range(_SQUARINGS):
        power = power * power
    return load(cursor, (GAIN, c)) * power


@helper
def _drive(
    step: int,
    axis: int,
    c: int,
    effort: Any,
    cursor: Floats,
    sources: Floats,
    mix: Floats,
    noise: Floats,
    memory: Floats,
    past: Floats,
) -> Any:
    drive = fill(past, 0.0)
    for at in range(len(sources)):
        push = load(past, (_PUSH, (step + PAST_STEPS - int(sources[at, DELAY_STEPS])) % PAST_STEPS, axis, c))
        push = fma(effort, noise[step, at, 2 + axis], push)
        risen = fma(load(memory, (_RISEN, at, axis, c)) - push, sources[at, LAG_KEEP], push)
        faded = fma(load(memory, (_FADED, at, axis, c)) - risen, sources[at, FADE_KEEP], risen)
        value = risen - faded * sources[at, FADING] + noise[step, at, axis]
        mean = fma(load(memory, (_MEAN, at, axis, c)) - value, load(cursor, (MEAN_KEEP, c)), value)
        store(memory, (_RISEN, at, axis, c), risen)
        store(memory, (_FADED, at, axis, c), faded)
        store(memory, (_MEAN, at, axis, c), mean)
        drive = fma(load(mix, (WEIGHT, at, c)), fma(load(mix, (LASTING, at, c)), mean, value), drive)
    return drive


@helper
def _within(value: Any, limit: Any) -> Any:
    return where(value > limit, limit, where(value < 0.0 - limit, 0.0 - limit, value))


@helper
def _cell(x: Any, y: Any, size: int) -> Any:
    return _strip(x, size) * size + _strip(y, size)


@helper
def _strip(place: Any, size: int) -> Any:
    """Which of `size` equal parts of −1 to 1 a place lies in."""
    strip = (fma(place, size / 2, (size - 1) / 2) + _ROUNDER) - _ROUNDER
    return where(strip > size - 1.0, size - 1.0, strip)


@helper
def _same(a: Any, b: Any) -> Any:
    """1 in the lanes where they are equal, and 0 elsewhere."""
    return where((a <= b) & (b <= a), a * 0.0 + 1.0, 0.0)

"""Step by step, which channels can be trusted, and whether the step as a whole can."""

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.dsp.cleaning import FAULTS, LAST, OFFSET, TRAVEL, median
from bci_rt.dsp.kernel import Kernel, helper
from bci_rt.dsp.simd import LANES, absolute, fill, load, store, total, where
from bci_rt.dsp.workspace import RESTART, SAMPLE, STEPS

# Rows of the table of channels.
USABLE = 0
"""1 while the channel counts towards the reference and the decoder."""
WANTED = 1
"""1 unless the operator or the calibration has left it out."""
VERDICT = 2
EXPECTED = 3
"""Its travel for each sample at calibration."""
MEASURED = 4
WINDOW = 5
BENCHED = 6
"""Steps for which it sits out after a fault."""
TABLE_ROWS = 7

GOOD, FLAT, NOISY = range(3)
FLAT_BELOW, NOISY_ABOVE = 0.05, 5.0
"""A channel's travel against what the other channels lead us to expect."""

# Places in the flags.
WARM, SUSPECT, CHANGES, REWEIGH, USABLE_COUNT, WINDOW_STEPS = range(6)
FLAG_COUNT = 6

TOO_MANY = 0.25
"""The share of channels whose trouble at one time is trouble with the whole signal."""
_FAR_SD = 4.0


@Kernel
def assess(
    clock: Ints, memory: Array, bench_steps: int, warmup_steps: int, guarded: bool, table: Floats, flags: Ints
) -> None:
    """Read the guard's books for the step: bench channels with faults, and flag the step."""
    wanted = before = faulty = moving = now = changed = fill(table, 0.0)
    for c in range(0, table.shape[1], LANES):
        was_usable, window = load(table, (USABLE, c)), load(table, (WINDOW, c))
        # By way of the table, which widens single precision.
        store(table, (WINDOW, c), load(memory, (TRAVEL, c)))
        store(table, (USABLE, c), load(memory, (FAULTS, c)))
        travel, fault = load(table, (WINDOW, c)), load(table, (USABLE, c))
        store(memory, (TRAVEL, c), 0.0)
        store(memory, (FAULTS, c), 0.0)
        benched = where(fault > 0.0, bench_steps, load(table, (BENCHED, c)) - 1.0)
        is_wanted = load(table, (WANTED, c))
        usable = where((benched <= 0.0) & (load(table, (VERDICT, c)) <= GOOD), is_wanted, 0.0)
        store(table, (BENCHED, c), benched)
        store(table, (WINDOW, c), window + travel)
        store(table, (USABLE, c), usable)
        wanted, before, now = wanted + is_wanted, before + was_usable, now + usable
        faulty, moving = faulty + fault * was_usable, moving + where(travel > 0.0, usable, 0.0)
        changed = changed + absolute(usable - was_usable)
    frozen = guarded and total(moving) == 0 and clock[STEPS] > 0
    suspect = frozen or total(faulty) > TOO_MANY * total(before) or total(now) <= TOO_MANY * total(wanted)
    flags[SUSPECT] = clock[RESTART] = suspect
    flags[WARM] = clock[STEPS] >= warmup_steps and not suspect
    flags[REWEIGH] |= total(changed) > 0
    flags[USABLE_COUNT] = total(now)


@Kernel
def judge(window_steps: int, step: int, guarded: bool, scratch: Floats, table: Floats, flags: Ints) -> None:
    """At the end of each window, find the flat and the noisy channels."""
    flags[WINDOW_STEPS] += 1
    if flags[WINDOW_STEPS] < window_steps:
        return
    flags[WINDOW_STEPS] = count = 0
    for c in range(len(scratch)):
        table[MEASURED, c], table[WINDOW, c] = table[WINDOW, c] / (window_steps * step), 0.0
        scratch[count] = table[MEASURED, c] / table[EXPECTED, c]
        count += table[WANTED, c] > 0 and table[MEASURED, c] > 0
    if not guarded:
        return
    typical = median(scratch, count)
    for c in range(len(scratch)):
        verdict = _verdict(table[MEASURED, c], table[EXPECTED, c] * typical, table[VERDICT, c] != GOOD)
        flags[CHANGES] += verdict != table[VERDICT, c] and table[WANTED, c] > 0
        table[VERDICT, c] = verdict


@helper
def _verdict(measured: float, expected: float, was_bad: bool) -> int:
    margin = 1.5 if was_bad else 1.0  # so that a channel on the line does not flicker
    if measured <= expected * FLAT_BELOW * margin:
        return FLAT
    return NOISY if measured * margin > expected * NOISY_ABOVE else GOOD


@Kernel
def reweigh(
    flags: Ints, table: Floats, memory: Array, spans: Ints, members: Array, weights: Array, shifts: Floats
) -> None:
    """Spread each array's reference over its usable channels, shifted so that it makes no jump."""
    if not flags[REWEIGH]:
        return
    flags[REWEIGH] = 0
    for array in range(len(spans)):
        start, length = spans[array, 0], spans[array, 1] - spans[array, 0]
        count = 0.0
        for index in range(length):
            count += members[array, index] * table[USABLE, start + index]
        for index in range(length):
            c = start + index
            weight = members[array, index] * table[USABLE, c] / max(count, 1.0)
            shifts[array] += (weights[array, index] - weight) * (memory[LAST, c] - memory[OFFSET, c])
            weights[array, index] = weight


@Kernel
def rezero(
    flags: Ints, decoder_clock: Ints, patience: int, scaling: Floats, books: Floats, values: Floats
) -> None:
    """Bring back to its mean a value that is far from it on the first warm step, or for `patience` steps.

    An electrode's offset drifts, and changes when an amplifier restarts. A high-pass would remove it too, but
    with it every intention that is held. `books` has each value's shift, then how long it has been far.
    """
    limit = patience if decoder_clock[STEPS] else 0
    for row in range(len(values) * flags[WARM]):
        for c in range(0, values.shape[1], LANES):
            shift = load(books, (0, row, c))
            away = load(values, (row, c)) - shift - load(scaling, (row, 0, c))
            far = absolute(away * load(scaling, (row, 1, c))) > _FAR_SD
            steps = where(far, load(books, (1, row, c)) + 1.0, 0.0)
            shift = where(steps > limit, shift + away, shift)
            store(books, (0, row, c), shift)
            store(books, (1, row, c), steps)
            store(values, (row, c), load(values, (row, c)) - shift)


@Kernel
def standardise(
    clock: Ints, flags: Ints, usable: Floats, values: Floats, scaling: Floats, limit: float, scaled: Floats
) -> None:
    """One feature's `values` less `scaling[:, 0]`, times `scaling[:, 1]`, within ±limit.

    Channels that are not usable give 0, as all do until the filters are warm. Too many values at the limit
    are an artefact.
    """
    for row in range(len(values)):
        beyond = fill(values, 0.0)
        for c in range(0, values.shape[1], LANES):
            z = (load(values, (row, c)) - load(scaling, (row, 0, c))) * load(scaling, (row, 1, c))
            z = where(load(usable, (c,)) * flags[WARM] > 0.0, z, 0.0)
            within = absolute(z) <= limit
            beyond = where(within, beyond, beyond + 1.0)
            store(scaled, (row, c), where(within, z, where(z > 0.0, fill(values, limit), -limit)))
        if total(beyond) > max(1.0, TOO_MANY * flags[USABLE_COUNT]):
            flags[SUSPECT] = clock[RESTART] = 1
            flags[WARM] = 0


@Kernel
def report(clock: Ints, flags: Ints, decoder_clock: Ints, decoded: Floats, output: Floats) -> None:
    """A step's row: the samples consumed, then what the decoder gave. Its clock counts warm steps only."""
    decoder_clock[STEPS] += flags[WARM]
    output[0] = clock[SAMPLE]
    for index in range(len(decoded)):
        output[1 + index] = decoded[index]


@Kernel
def tap(flags: Ints, usable: Floats, values: Floats, rows: Floats) -> None:
    """Copy a feature's values for training, with NaN where the decoder would be given none."""
    for row in range(len(rows)):
        for c in range(rows.shape[1]):
            rows[row, c] = values[row, c] if flags[WARM] and usable[c] else float("nan")

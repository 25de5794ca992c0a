import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_rt.config.devices import Counter
from bci_rt.lsl.counter import CounterLoss
from bci_rt.lsl.loss import Loss, StampLoss

RATE_HZ = 1000
SAMPLES = np.arange(20_000)


def by_counter(counts, wraps_at, rows=10):
    finder = CounterLoss(Counter(0, wraps_at))
    return sum(finder.lost(counts[at : at + rows, None], None, 0.0) for at in range(0, len(counts), rows))


def by_stamps(stamps, arrivals=None):
    finder, arrivals = StampLoss(RATE_HZ), stamps if arrivals is None else arrivals
    return sum(finder.lost(None, stamps[at : at + 10], arrivals[at]) for at in range(0, len(stamps), 10))


@given(st.sets(st.integers(1, 498), max_size=100), st.integers(1, 40))
@pytest.mark.parametrize(("dtype", "wraps_at", "first"), [("f4", 10**6, 999_800), ("i2", 2**16, 32_500)])
def test_a_counter_that_wraps_finds_exactly_what_is_missing(dtype, wraps_at, first, missing, rows):
    counts = (np.delete(first + np.arange(500), list(missing)) % wraps_at).astype(dtype)
    assert by_counter(counts, wraps_at, rows) == len(missing)


@pytest.mark.parametrize(
    "counts",
    [np.r_[5000:5100, 0:100], np.r_[0:50, np.nan, 51:100], 2**24 - 50 + SAMPLES[:200], SAMPLES[:50] * 0],
)
def test_a_counter_that_restarts_breaks_or_runs_out_of_digits_is_no_loss(counts):
    assert by_counter(counts.astype("f4"), 2**24) == 0


@given(st.integers(1000, 15_000), st.integers(4, 3000))
def test_exact_timestamps_find_a_gap_exactly(start, length):
    assert by_stamps(np.delete(SAMPLES, slice(start, start + length)) / RATE_HZ) == length


def test_a_gap_is_found_under_jitter():
    jitter = np.random.default_rng(0).exponential(0.003, 2000).repeat(10)
    stamps = np.delete(SAMPLES / RATE_HZ + jitter, slice(7000, 7100))
    assert by_stamps(stamps) == pytest.approx(100, abs=3)


@pytest.mark.parametrize(
    "error_s",
    [
        np.random.default_rng(1).exponential(0.01, 2000).repeat(10),
        np.where((SAMPLES > 5000) & (SAMPLES < 8000), 8 - SAMPLES / RATE_HZ, 0),
        -0.04 * (SAMPLES // 10 % 4 == 0),
        -2.0 * (SAMPLES > 5000),
        -0.5 * ((SAMPLES > 5000) & (SAMPLES < 7000)),
        1.7e9 * (SAMPLES > 5000),
        SAMPLES * 1e-6,
        np.where(SAMPLES % 70 == 9, np.nan, 0),
    ],
    ids=["jitter", "burst", "backward", "reset", "excursion", "unix", "drift", "nan"],
)
def test_odd_timestamps_are_no_loss(error_s):
    assert by_stamps(SAMPLES / RATE_HZ + error_s, SAMPLES / RATE_HZ) == 0


def counted(values, gaps, dtype="f4", rows=7, rate_hz=500):
    """The loss found in a stream with this counter and exact timestamps, from which `gaps` are missing."""
    kept = np.delete(np.arange(len(values)), np.r_[tuple(gaps) or slice(0)].astype(int))
    block, stamps = np.asarray(values)[kept, None].astype(dtype), 100 + kept / rate_hz
    finder = Loss(rate_hz, Counter(0, 2**24))
    pieces = (slice(at, at + rows) for at in range(0, len(kept), rows))
    return sum(finder.lost(block[at], stamps[at], stamps[at][-1]) for at in pieces)


N = np.arange(6000)
COUNTERS = {
    "8 bits in a float": (N % 256, "f4"),
    "7 bits": (N % 128, "i2"),
    "signed 8 bits": ((N + 128) % 256 - 128, "i2"),
    "from 1 to 200": (N % 200 + 1, "f4"),
    "every second value": (2 * N % 256, "f4"),
    "16 bits in 32": ((N + 62_526) % 2**16, "i4"),
    "15 bits in 16": ((N + 31_000) % 2**15, "i2"),
    "ticks of a faster clock": (60 * N + 2**31 - 60_000, "i4"),
    "ticks that wrap unevenly": (15 * N % 2**12, "f8"),
    "seconds": (50 + N / 500, "f4"),
    "64 bits": (N + 2**40, "f8"),
    "downwards": (-N % 256, "f4"),
    "packets of four": (N // 4 % 256, "f4"),
    "out of digits": (np.minimum(N + 2**24 - 500, 2**24), "f4"),
    "noise": (np.random.default_rng(0).normal(size=len(N)) * 100, "f4"),
}


@pytest.mark.parametrize("name", COUNTERS)
def test_counters_of_every_width_step_and_format(name):
    values, dtype = COUNTERS[name]
    assert counted(values, [], dtype) == 0
    assert counted(values, [slice(1500, 1504), slice(3000, 3020), slice(4084, 4108)], dtype) == 48


@pytest.mark.parametrize("length", [100, 200, 256, 700])
def test_a_gap_in_which_a_narrow_counter_laps(length):
    assert counted(N % 256, [slice(2000, 2000 + length)]) == length


@pytest.mark.parametrize(
    "values", [np.r_[9_000_000 + N[:900], N], np.where(N == 900, 1e7, N), np.r_[N[:900], N[:700], N]]
)
def test_a_counter_cannot_lose_more_than_there_was_time_for(values):
    assert counted(values, []) == 0


@pytest.mark.parametrize("gap_s", [4e5, 700, 20, 0.3, -700])
@pytest.mark.parametrize("jitter_s", [0, 0.0005])
def test_an_offset_that_closes_a_twentieth_of_its_gap_every_5_s_is_no_loss(gap_s, jitter_s):
    taken, rng = np.arange(60_000) / RATE_HZ, np.random.default_rng(2)
    # The steps fall at every phase of the finder's windows.
    stamps = taken - gap_s * 0.95 ** (taken // 5.045) + rng.exponential(jitter_s, len(taken))
    arrivals = taken + rng.exponential(0.002, len(taken))
    assert by_stamps(stamps, arrivals) == 0
    gap = slice(32_000, 32_050)
    assert by_stamps(np.delete(stamps, gap), np.delete(arrivals, gap)) == pytest.approx(
        50, abs=2000 * jitter_s
    )


@pytest.mark.parametrize("chunk", [1, 10, 100, 480])
@pytest.mark.parametrize("real_hz", [500, 780, 976.6, 990, 1024, 2000])
def test_a_wrong_rate_is_no_loss(real_hz, chunk):
    last = SAMPLES // chunk * chunk + chunk - 1
    pushed = last / real_hz + np.random.default_rng(3).exponential(0.001, 2 * len(SAMPLES))[last]
    assert by_stamps(pushed - (last - SAMPLES) / RATE_HZ, pushed) == 0


def test_exact_timestamps_find_single_samples_lost_all_along():
    missing = np.random.default_rng(4).choice(np.arange(20, 17_000), 400, replace=False)
    assert by_stamps(np.delete(SAMPLES, missing) / RATE_HZ) == 400


@pytest.mark.parametrize("step_at", [5200, 5600, 6000, 6400])
def test_a_step_of_the_clock_just_after_a_gap_is_not_added_to_it(step_at):
    taken = np.delete(SAMPLES, slice(5000, 5200)) / RATE_HZ
    assert by_stamps(taken + 5000.0007 * (taken > step_at / RATE_HZ), taken) <= 200


def test_what_seemed_lost_is_taken_back_when_the_sender_catches_up():
    taken = SAMPLES / RATE_HZ + np.random.default_rng(5).exponential(0.001, len(SAMPLES))
    pushed = taken + 0.04 * ((SAMPLES > 5000) & (SAMPLES < 9000))
    assert by_stamps(pushed[:9000]) == pytest.approx(40, abs=2)
    assert by_stamps(pushed) == 0

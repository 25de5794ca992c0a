import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_rt.config.devices import Counter
from bci_rt.lsl.loss import CounterLoss, StampLoss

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

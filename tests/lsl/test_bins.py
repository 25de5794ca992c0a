"""Made-up spikes and arrivals, against numpy's histogram."""

import numpy as np
import pytest

from bci_rt.lsl.bins import Bins

RNG = np.random.default_rng(0)
TIMES = np.sort(RNG.uniform(0, 10, 5000))
COLUMNS = RNG.integers(0, 4, len(TIMES))


def binned(arrivals, times=TIMES, columns=COLUMNS):
    """The counts of the first ten seconds, the events that came too late, and the wait at the end."""
    bins, counts, late, taken = Bins(100, 4, 0.0), [], 0, 0
    while len(counts) < 1000:
        now = bins.end_of(1) + bins.wait_s
        come = np.searchsorted(arrivals, now)
        late += bins.add(columns[taken:come], times[taken:come])
        taken = come
        counts.append(bins.close(1)[0])
        bins.adapt(now)
        wait_s = bins.wait_s
    return np.array(counts), late, wait_s


def histogram():
    return np.histogram2d(TIMES, COLUMNS, [np.arange(1001) / 100, np.arange(5)])[0]


def test_prompt_events_are_counted_in_their_own_bins():
    counts, late, wait_s = binned(TIMES + 0.001)
    assert np.array_equal(counts, histogram()) and not late and wait_s == 0.002


def test_bins_come_without_any_event():
    assert binned(TIMES[:0], TIMES[:0], COLUMNS[:0])[0].shape == (1000, 4)
    assert Bins(100, 4, 5.0).ready(5.5) == 49


def test_a_sender_of_long_chunks_is_waited_for_and_loses_nothing():
    counts, late, wait_s = binned(np.ceil(TIMES / 0.1) * 0.1 + 0.001)
    assert wait_s == pytest.approx(0.09, abs=0.02) and not late
    assert abs(counts - histogram())[300:].sum() < 0.2 * counts[300:].sum()
    assert counts.sum() >= len(TIMES) - 20


def test_a_backlog_is_no_burst_of_spikes_and_lengthens_no_wait():
    counts, late, wait_s = binned(np.where((TIMES > 3) & (TIMES < 5), 5.0, TIMES))
    assert late == pytest.approx(1.75 * 500, rel=0.1) and counts.sum() + late == len(TIMES)
    assert wait_s == 0.002

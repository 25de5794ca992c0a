"""Made-up amplifiers whose samples are the true times at which they were taken."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from bci_rt.lsl.join import Join
from bci_rt.lsl.stamps import StampClock


@dataclass
class Amplifier:
    chunk_s: float = 0.01
    start_s: float = 0.0
    speed: float = 1.0
    late_s: float = 0.0
    jitter_s: float = 0.0
    """If given, it stamps its chunks when it pushes them."""
    gap_s: tuple = (0, 0)
    clock: object = field(default=lambda taken, count: taken)

    def chunks(self, rate_hz, seconds, rng):
        counts = np.arange(int((seconds - self.start_s) * rate_hz))
        taken = self.start_s + counts / (rate_hz * self.speed)
        kept = (taken < self.gap_s[0]) | (taken >= self.gap_s[1])
        for rows in np.array_split(counts, round(len(counts) / (self.chunk_s * rate_hz))):
            if len(rows := rows[kept[rows]]):
                delay_s = rng.exponential(self.jitter_s)
                stamp = self.clock(taken[rows[-1]], rows[-1] / rate_hz) + delay_s
                yield taken[rows[-1]] + delay_s + self.late_s, taken[rows, None], stamp


def joined(*amplifiers, rate_hz=1000, seconds=8):
    """The joined samples, and the seconds that were passed over after the start."""
    rng, join, blocks, skips_s = np.random.default_rng(0), Join(rate_hz, len(amplifiers)), [], []
    clocks = [StampClock() for _ in amplifiers]
    arrivals = []
    for part, amplifier in enumerate(amplifiers):
        clocks[part].set_lsl_offset(0.0)
        chunks = list(amplifier.chunks(rate_hz, seconds, rng))
        in_order = np.maximum.accumulate([chunk[0] for chunk in chunks])
        arrivals += [(now, part, *chunk[1:]) for now, chunk in zip(in_order, chunks, strict=True)]
    for now, part, rows, stamp in sorted(arrivals, key=lambda arrival: arrival[0]):
        lane = join.lanes[part]
        lane.add(rows)
        clocks[part].observe(now, stamp, 0.08)
        lane.date(lane.end - 1, stamp + clocks[part].offset_s, now)
        skips_s.append(join.align() * bool(blocks))
        while join.ready() >= rate_hz // 100:
            blocks.append(block := np.empty((rate_hz // 100, len(amplifiers))))
            join.take(np.hsplit(block, len(amplifiers)))
            skips_s.append(join.align())
    return np.concatenate(blocks), [skip_s for skip_s in skips_s if skip_s > 0.005]


def apart_ms(samples):
    return 1000 * np.ptp(samples, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("rate_hz", [500, 30_000])
def test_chunks_delays_and_starts_do_not_matter(rate_hz):
    amplifiers = Amplifier(0.004), Amplifier(0.037, 0.5, late_s=0.12), Amplifier(0.48, 0.2)
    samples, skips_s = joined(*amplifiers, rate_hz=rate_hz, seconds=4)
    assert apart_ms(samples).max() < 1e-6 and not skips_s
    assert samples[:, 0] == pytest.approx(0.5 + np.arange(3.5 * rate_hz) / rate_hz)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0.999, 1.0001, 1.001])
@pytest.mark.parametrize("rate_hz", [1000, 30_000])
def test_drift_is_followed_and_every_sample_of_the_first_is_used_once(rate_hz, speed):
    samples, skips_s = joined(Amplifier(), Amplifier(0.025, speed=speed), rate_hz=rate_hz, seconds=12)
    assert apart_ms(samples).max() < 1 + 500 / rate_hz and not skips_s
    assert np.allclose(np.diff(samples[:, 0]), 1 / rate_hz) and samples[-1, 0] > 11.9


def test_stamps_from_the_time_of_pushing_are_smoothed():
    samples, skips_s = joined(Amplifier(jitter_s=0.003), Amplifier(0.02, 0.1, jitter_s=0.003))
    assert apart_ms(samples[1000:]).max() <= 4 and len(samples) > 7850 and not skips_s[1:]


@pytest.mark.parametrize("loser", [0, 1])
@pytest.mark.parametrize(("gap_s", "most_mispaired"), [(0.02, 120), (2.0, 0)])
def test_what_one_has_lost_is_passed_over_in_the_other(loser, gap_s, most_mispaired):
    amplifiers = [Amplifier(), Amplifier()]
    amplifiers[loser].gap_s = (3, 3 + gap_s)
    samples, skips_s = joined(*amplifiers)
    assert (apart_ms(samples) > 0.5).sum() <= most_mispaired
    assert skips_s == [pytest.approx(gap_s, abs=0.011)] and samples[-1, 0] > 7.9


@pytest.mark.parametrize(
    "clock",
    [lambda taken, _: taken + 1.7e9, lambda taken, _: taken - 900 * 0.95 ** (taken // 5)],
    ids=["unix", "closing its offset"],
)
def test_an_amplifier_on_another_clock_goes_by_arrival(clock):
    samples, skips_s = joined(Amplifier(), Amplifier(0.02, 0.3, clock=clock), seconds=12)
    assert apart_ms(samples).max() < 1.5 and len(samples) > 11_600 and not skips_s


def test_drift_that_counted_stamps_hide_stays_within_bounds():
    samples, _ = joined(Amplifier(), Amplifier(speed=0.99, clock=lambda _, counted: counted), seconds=30)
    assert apart_ms(samples).max() < 80 and apart_ms(samples[-5000:]).max() < 15


def offsets(stamps, arrivals):
    clock, found = StampClock(), []
    clock.set_lsl_offset(7.0)
    for stamp, now in zip(stamps, arrivals, strict=True):
        clock.observe(now, stamp - 7.0, 0.08)
        found.append(clock.offset_s - 7.0)
    return np.array(found), clock


TAKEN = np.arange(3000) / 100
ARRIVALS = TAKEN + 0.004 + np.random.default_rng(0).exponential(0.005, len(TAKEN))


@pytest.mark.parametrize("delay_s", [0, 0.3])
def test_sound_timestamps_keep_lsls_own_offset(delay_s):
    found, clock = offsets(TAKEN, ARRIVALS + delay_s)
    assert not found.any() and not clock.error_s


@pytest.mark.parametrize("stamps", [TAKEN * 0.99, TAKEN + 30, TAKEN - 40 * 0.95 ** (TAKEN // 5)])
def test_timestamps_that_stray_are_put_back_on_the_nodes_clock(stamps):
    found, clock = offsets(stamps, ARRIVALS)
    assert abs(stamps + found - TAKEN)[-1000:].max() < 0.03
    assert clock.error_s == pytest.approx(TAKEN[-1] - stamps[-1], abs=0.02)

"""Made-up arrivals, so that every verdict can be checked however busy the machine is."""

import numpy as np
import pytest

from bci_rt.lsl.pace import Pace
from bci_rt.lsl.rate_check import RateCheck

RATE_HZ, STEP = 1000, 10
TAKEN = np.arange(1, 1001) * STEP / RATE_HZ
"""When the last sample of each of ten seconds' steps was taken."""


def judge(arrivals, stamps=TAKEN):
    """Whether each step passes as fresh, and the slips that were reported."""
    pace, fresh, slips = Pace(RATE_HZ), [], []
    for index, (now, stamp) in enumerate(zip(arrivals, stamps, strict=True)):
        count = (index + 1) * STEP
        fresh.append(now < pace.fresh_until(count))
        slips.append(pace.observe(now, count, stamp, 0))
    return np.array(fresh), [slip for slip in slips if slip], pace


def test_jitter_and_a_drifting_clock_are_fresh():
    arrivals = np.maximum.accumulate(TAKEN * 1.0005 + np.random.default_rng(0).exponential(0.005, len(TAKEN)))
    fresh, slips, pace = judge(arrivals)
    assert fresh.all() and not slips
    assert pace.patience_s < 0.11


@pytest.mark.parametrize("stamped_at_push", [False, True])
def test_a_held_second_is_stale_until_it_is_caught_up_with(stamped_at_push):
    arrivals = np.where((TAKEN > 3) & (TAKEN < 4), 4.0, TAKEN)
    fresh, slips, _ = judge(arrivals, arrivals if stamped_at_push else TAKEN)
    late_s = arrivals - TAKEN
    assert not fresh[late_s > 0.1].any() and fresh[late_s < 0.05].all() and not slips


@pytest.mark.parametrize("slowness", [0.03, 0.2])
def test_a_backlog_that_grows_is_never_taken_for_normal(slowness):
    late_s = slowness * np.maximum(0, TAKEN - 1)
    fresh, _, _ = judge(TAKEN + late_s)
    assert not fresh[late_s > 0.11].any()


@pytest.mark.parametrize(("stamps_jump", "within_s"), [(True, 1.0), (False, 2.6)])
def test_a_stream_that_goes_on_after_a_pause_is_fresh_again_with_a_slip(stamps_jump, within_s):
    arrivals = TAKEN + 2.0 * (TAKEN > 3)
    fresh, slips, _ = judge(arrivals, arrivals if stamps_jump else TAKEN)
    assert not fresh[301] and fresh[3 + within_s < TAKEN].all()
    assert slips == [pytest.approx(2.0)]


@pytest.mark.parametrize("stamps", [TAKEN - 5.0 * (TAKEN > 3), TAKEN + 1.7e9, TAKEN * np.nan, TAKEN * 0])
def test_odd_timestamps_make_nothing_stale(stamps):
    assert judge(TAKEN, stamps)[0].all()


def test_long_chunks_earn_more_patience():
    fresh, slips, pace = judge(np.ceil(TAKEN / 0.5 - 1e-9) * 0.5)
    assert fresh[TAKEN > 1.5].all() and not slips
    assert 0.5 < pace.patience_s < 0.6


def arriving(real_hz, jitter_s=0.002, seconds=30):
    taken = np.arange(1, 100 * seconds) * STEP / real_hz
    return np.maximum.accumulate(taken + np.random.default_rng(1).exponential(jitter_s, len(taken)))


@pytest.mark.parametrize("real_hz", [976.6, 990, 998, 1010, 1024])
def test_ordinary_clock_error_is_measured_and_stays_fresh_though_the_stamps_are_counted(real_hz):
    arrivals = arriving(real_hz)
    fresh, slips, pace = judge(arrivals, np.arange(1, len(arrivals) + 1) * STEP / RATE_HZ)
    assert fresh.all() and not slips
    assert pace.meter.rate.hz == pytest.approx(real_hz, abs=0.5)


@pytest.mark.parametrize("real_hz", [250, 500, 780, 2000])
def test_a_wrong_rate_is_measured_and_is_fresh_if_the_stamps_are(real_hz):
    arrivals = arriving(real_hz)
    fresh, _, pace = judge(arrivals, arrivals)
    assert fresh[arrivals > 4].all()
    assert pace.meter.rate.hz == pytest.approx(real_hz, rel=0.002)


def test_a_backlog_is_still_seen_on_a_slow_clock():
    arrivals = arriving(990)
    held = np.where((arrivals > 20) & (arrivals < 21), 21.0, arrivals)
    fresh, _, _ = judge(held, np.arange(1, len(arrivals) + 1) * STEP / RATE_HZ)
    assert not fresh[held - arrivals > 0.11].any() and fresh[held == arrivals].all()


@pytest.mark.parametrize("trouble", ["jitter", "pauses", "backlog"])
def test_a_rough_link_is_no_other_rate(trouble):
    arrivals = arriving(RATE_HZ, 0.03 if trouble == "jitter" else 0.002)
    if trouble == "pauses":
        arrivals += 0.3 * (arrivals // 2.5)
    if trouble == "backlog":  # held for 4 s, and then sent at twice the rate
        arrivals = np.where((arrivals > 5) & (arrivals < 13), 9 + (arrivals - 5) / 2, arrivals)
    pace = Pace(RATE_HZ)
    for index, now in enumerate(arrivals):
        pace.observe(now, (index + 1) * STEP, now, 0)
        assert not (pace.meter.rate and pace.meter.rate.differs(RATE_HZ, 0.003))
    assert pace.meter.rate


def alarms_of(arrivals, stamps, losing=lambda now: False):
    """The alarm on the rate each time that it changes, and the refusal that stands at the end."""
    pace, check, alarms = Pace(RATE_HZ), RateCheck("amp", RATE_HZ), [None]
    for index, (now, stamp) in enumerate(zip(arrivals.tolist(), stamps.tolist(), strict=True)):
        pace.observe(now, (index + 1) * STEP, stamp, 0)
        check.update(pace.meter.rate, losing(now), now)
        if check.alarm() != alarms[-1]:
            alarms.append(check.alarm())
    return alarms[1:], check.refusal(pace.meter.rate)


def at_rates(rates_hz):
    return np.cumsum(STEP / np.asarray(rates_hz, float))


@pytest.mark.parametrize(("real_hz", "wavers_hz"), [(780, 25), (975, 12), (1200, 40)])
def test_a_wrong_rate_that_wavers_is_named_twice_at_most(real_hz, wavers_hz):
    arrivals = at_rates(real_hz + wavers_hz * np.sin(np.arange(12_000) / 400))
    alarms, refusal = alarms_of(arrivals, arrivals)
    assert 1 <= len(alarms) <= 2 and all(alarms) and refusal is None


def test_the_alarm_follows_a_real_change_of_rate_and_ends_when_it_is_right():
    arrivals = at_rates(np.repeat([800, 500, 1000], 2000))
    alarms, _ = alarms_of(arrivals, arrivals)
    assert "800 Hz" in alarms[0] and any("500 Hz" in alarm for alarm in alarms[1:3]) and alarms[-1] is None


def test_loss_that_comes_and_goes_does_not_make_the_alarm_do_so():
    arrivals = arriving(900)
    assert not alarms_of(arrivals, arrivals, losing=lambda now: now % 6 < 3)[0]


def test_a_slow_stream_with_counted_stamps_is_refused_with_a_remedy_that_works():
    arrivals = at_rates([780] * 2000)
    counted = np.arange(1, 2001) * STEP / RATE_HZ
    assert "--set signal.rate_hz=780 " in alarms_of(arrivals, counted)[1]
    pace = Pace(780)
    for index, (now, stamp) in enumerate(zip(arrivals, counted, strict=True)):
        assert now < pace.fresh_until((index + 1) * STEP)
        assert not pace.observe(now, (index + 1) * STEP, stamp, 0)

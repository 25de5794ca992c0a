"""Following the features with no task, and telling when they have moved."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_rt.engine.engine import Engine
from bci_rt.model.drift import drift_between
from tests.engine.test_top_up import CHANNELS, day, first
from tests.toy import samples_of, untuned


def error(change, adapt, spoil=lambda samples: samples):
    test = day(100, 9, change)
    decoded = first().pipeline(adapt=adapt).push(spoil(samples_of(test)))[600:, 3:5]
    return np.mean((decoded - test.movement.velocity[600:]) ** 2)


def test_it_mends_new_gains_and_costs_nothing_without_them():
    gains = np.geomspace(0.3, 3, CHANNELS)
    frozen, adapted = (error(0, adapt, lambda samples: samples * gains) for adapt in (False, True))
    assert adapted < 1.05 * error(0, False) < 0.8 * frozen
    assert error(0, True) < 1.01 * error(0, False)


def test_a_burst_does_not_stay_in_the_scaling():
    def burst(samples):
        return samples + 500 * np.isin(np.arange(len(samples)), range(300, 305))[:, None]

    assert error(0, True, burst) < 1.02 * error(0, True)


@settings(max_examples=5)
@given(st.lists(st.integers(0, 400), max_size=6))
def test_it_is_causal_and_chunking_changes_no_bit(cuts):
    samples = samples_of(day(30, 1, change=0.6))
    whole, pipeline = first().pipeline(adapt=True).push(samples), first().pipeline(adapt=True)
    rows = np.concatenate([pipeline.push(piece) for piece in np.split(samples[:400], sorted(cuts))])
    assert np.array_equal(rows, whole[:400])
    assert not np.array_equal(rows, first().pipeline().push(samples[:400]))


@pytest.mark.parametrize(("real", "kept"), [(0.0, 0.0), (0.1, 0.5), (1.0, 0.99)])
def test_a_change_is_shrunk_by_the_share_of_it_that_is_noise(real, kept):
    rng = np.random.default_rng(0)
    means = real * rng.standard_normal((1, 4000)) + 0.1 * 2**0.5 * rng.standard_normal((2, 1, 4000))
    found = drift_between(means, np.ones_like(means), np.ones((1, 4000), bool), 60).shift
    assert np.polyfit(means.mean(axis=0)[0], found[0], 1)[0] == pytest.approx(kept, abs=0.07)


@pytest.mark.parametrize(("change", "warnings"), [(0.0, 0), (0.6, 1)])
def test_a_session_says_once_that_its_model_is_stale(change, warnings):
    engine = Engine(untuned("binned"), first().layout, first())
    engine.push(samples_of(day(40, 3, change)))
    stale = [event for event in engine.take_events() if event.kind == "stale_model"]
    assert [event.level for event in stale] == ["warning"] * warnings
    assert all("--top-up" in event.text and event.sample <= 20 * 20 for event in stale)

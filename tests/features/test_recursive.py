"""Cleaning and the recursive features against scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bci_rt.dsp import spikes
from bci_rt.dsp.fitting import median_size
from bci_rt.dsp.workspace import ROWS
from bci_rt.errors import InputError
from tests.toy import feature_values

RATES = [256, 1000, 1024, 2500]
RAW = {"kind": "raw"}


def noise(rate_hz, channels=19, seconds=2):
    rng = np.random.default_rng(0)
    return rng.normal(rng.normal(0, 500, channels), 50, (round(seconds * rate_hz), channels))


def filtered(sos, x):
    return signal.sosfilt(sos, x, axis=0, zi=signal.sosfilt_zi(sos)[:, :, None] * x[0])[0]


def per_step(x, rate_hz):
    step = round(rate_hz / 100)
    return x[: len(x) // step * step].reshape(-1, step, x.shape[1])


def one_pole(x, time_constant_s, rate_hz):
    keep = np.exp(-round(rate_hz / 100) / rate_hz / time_constant_s)
    return signal.lfilter([1 - keep], [1, -keep], x, axis=0)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize(("scale", "function"), [("power", abs), ("amplitude", np.sqrt), ("log", np.log)])
def test_band_power_after_reference_and_notches(rate_hz, scale, function):
    x = noise(rate_hz)
    feature = {"kind": "power", "band_hz": [40, 110], "scale": scale}
    ours = feature_values(feature, x, rate_hz, {"reference": "average", "mains_hz": 50})[:, 0]
    centres = [hz for hz in (50, 100, 150) if hz < rate_hz / 2]
    notches = np.array([np.concatenate(signal.iirnotch(hz, hz / 2, rate_hz)) for hz in centres])
    clean = filtered(notches, x - x.mean(axis=1, keepdims=True))
    band = filtered(signal.butter(4, [40, 110], "bandpass", fs=rate_hz, output="sos"), clean)
    power = one_pole(per_step(band**2, rate_hz).mean(axis=1), 0.05, rate_hz)
    np.testing.assert_allclose(ours, function(power), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("rate_hz", RATES)
def test_slow_potential(rate_hz):
    x = noise(rate_hz)
    low = per_step(filtered(signal.butter(2, 4, fs=rate_hz, output="sos"), x), rate_hz)[:, -1]
    np.testing.assert_allclose(
        feature_values({"kind": "slow", "band_hz": [0, 4]}, x, rate_hz)[:, 0], low, atol=1e-6
    )

    ours = feature_values({"kind": "slow", "band_hz": [0.1, 4]}, x, rate_hz)[:, 0]
    settled = int(np.ceil(0.5 * rate_hz / round(rate_hz / 100)))
    moved = low[settled:] - low[settled - 1]
    np.testing.assert_allclose(ours[settled:], moved - one_pole(moved, 1 / (0.2 * np.pi), rate_hz), atol=1e-6)


@given(st.integers(2, 70), st.integers(2, 40), st.sampled_from(["average", "median"]), st.booleans())
def test_reference_per_array(channels, size, kind, ties):
    x = noise(100, channels, 0.2)
    x = np.round(x / 400) if ties else x
    ours = feature_values(RAW, x, 100, {"reference": kind, "array_size": size})[:, 0]
    middle = np.mean if kind == "average" else np.median
    arrays = np.split(x, range(size, channels, size), axis=1)
    np.testing.assert_allclose(ours, np.hstack([a - middle(a, axis=1)[:, None] for a in arrays]), atol=1e-9)


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">i2", "i4", "i8", "f4", "f8"])
def test_any_number_type_with_selection_and_scale(dtype):
    x = np.random.default_rng(0).integers(0, 100, (50, 6))
    scale = (1.0, 0.25, 3.0, 1.0, 1.0, -2.0)
    ours = feature_values(RAW, np.asfortranarray(x.astype(dtype)), 100, scale=scale, aside=(0, 3))
    np.testing.assert_array_equal(ours[:, 0], (x * scale)[:, [1, 2, 4, 5]])


def test_crossings_and_spike_band_power():
    x = noise(30_000, seconds=0.5).astype(np.int16)
    band = filtered(signal.butter(4, [300, 5000], "bandpass", fs=30_000, output="sos"), x.astype(float))
    levels = -2 * band.std(axis=0)
    ours = feature_values({"kind": "spikes"}, x, 30_000, thresholds=levels, pieces=37)

    counted, falls = np.zeros_like(band), (band[1:] < levels) & (band[:-1] >= levels)
    for channel in range(x.shape[1]):
        last = -np.inf
        for sample in np.flatnonzero(falls[:, channel]) + 1:
            if sample - last >= 30:
                counted[sample, channel], last = 1, sample
    assert 1000 < counted.sum() < falls.sum()
    # Single precision may move the odd sample across the threshold.
    assert np.mean(abs(ours[1:, 0] - 100 * per_step(counted, 30_000).sum(axis=1)[1:]) > 1e-6) < 0.01
    np.testing.assert_allclose(ours[:, 1], np.sqrt(per_step(band**2, 30_000).mean(axis=1)), rtol=1e-3)


@pytest.mark.parametrize("samples", [300, 301])
def test_the_median_size_that_sets_thresholds_is_scipys(samples):
    x = np.random.default_rng(0).normal(500, 20, (samples, 5))
    sos = signal.butter(4, [300, 5000], "bandpass", fs=30_000, output="sos")
    expected = np.median(abs(signal.sosfilt(sos, x - x[0], axis=0)), axis=0)
    np.testing.assert_allclose(median_size(sos, x), expected, rtol=1e-12)


@pytest.mark.parametrize("refractory", [1, 2, 7, 32, 33, 100])
def test_crossings_are_counted_however_they_lie_in_a_pass(refractory):
    rng = np.random.default_rng(refractory)
    is_below = rng.random((600, 16)) < np.linspace(0, 1, 16)
    clock, below = np.zeros(6, int), np.zeros((2, 16), np.uint32)
    waits, counts = np.zeros((2, 16), np.float32)
    count = spikes.count_crossings.bind(clock, below.view(np.int32), refractory, waits, counts)
    start = 0
    while len(rows := is_below[start : start + rng.choice([1, 2, 17, 31, 32])]):
        below[1] = below[0]
        for row in rows:
            below[0] = below[0] << 1 | row
        clock[ROWS] = len(rows)
        count()
        start += len(rows)

    for channel, samples in enumerate(is_below.T):
        counted = [-np.inf]
        for sample in np.flatnonzero(np.diff(samples.astype(int), prepend=0) == 1):
            counted += [sample] * int(sample - counted[-1] >= refractory)
        assert counts[channel] == len(counted) - 1


@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("kind", [{"kind": "spikes"}, {"kind": "power", "band_hz": [300, 3000]}])
def test_a_block_that_is_read_in_place_gives_the_bits_of_one_that_is_copied(kind, dtype):
    x = np.random.default_rng(0).normal(300, 40, (3000, 35)).astype(dtype)
    if dtype == "f4":
        x[[0, 310, 655, 900], [2, 9, 20, 33]] = np.nan, np.inf, 3e38, -np.inf
    cleaning = {"reference": "average"}
    in_place = feature_values(kind, x, 30_000, cleaning, pieces=41, aside=(0, 1, 34))
    copied = feature_values(kind, x[:, 2:34].astype("f8"), 30_000, cleaning)
    assert np.isfinite(in_place).all()
    np.testing.assert_array_equal(in_place, copied)


def test_band_above_nyquist_names_the_feature():
    with pytest.raises(InputError, match=r"features.it: The band 70–170 Hz .* Nyquist frequency, 128 Hz"):
        feature_values({"kind": "power", "band_hz": [70, 170]}, noise(256), 256)

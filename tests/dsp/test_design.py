"""Filters are designed without scipy.signal, and are scipy's."""

import numpy as np
import pytest
from scipy import signal

from bci_rt.dsp import blackman, design

BANDS_HZ = {
    20: [(0, 4), (0.3, 4)],
    500: [(0, 125), (0, 200), (8, 12), (50, 200), (100, 150)],
    1000: [(0, 0.5), (13, 30), (70, 170), (1, 499)],
    30_000: [(0, 4), (300, 5000)],
}
CASES = [(rate_hz, band_hz) for rate_hz, bands_hz in BANDS_HZ.items() for band_hz in bands_hz]


@pytest.mark.parametrize(("rate_hz", "band_hz"), CASES, ids=str)
def test_a_butterworth_filter_its_resting_state_and_its_delay(rate_hz, band_hz):
    edges = (band_hz, "bandpass") if band_hz[0] else (band_hz[1], "lowpass")
    middle_hz = sum(band_hz) / 2
    for order in range(1, 9):
        sos = design.butterworth(band_hz, order, rate_hz)
        np.testing.assert_allclose(sos, signal.butter(order, *edges, fs=rate_hz, output="sos"), rtol=1e-12)
        np.testing.assert_allclose(design.resting_state(sos), signal.sosfilt_zi(sos), rtol=1e-6, atol=1e-12)
        around_hz = np.array([0.999, 1.001]) * middle_hz
        turn = np.diff(np.unwrap(np.angle(signal.sosfreqz(sos, around_hz, fs=rate_hz)[1])))
        delay_s = -turn.item() / (2 * np.pi * np.ptp(around_hz))
        assert design.group_delay_s(sos, middle_hz, rate_hz) == pytest.approx(delay_s, rel=1e-3)


@pytest.mark.parametrize(("mains_hz", "rate_hz", "count"), [(50, 30_000, 4), (60, 1000, 4), (60, 250, 2)])
def test_notches_below_nyquist(mains_hz, rate_hz, count):
    centres_hz = mains_hz * np.arange(1, count + 1)
    expected = [np.concatenate(signal.iirnotch(centre, centre / 2, fs=rate_hz)) for centre in centres_hz]
    np.testing.assert_allclose(design.notches(mains_hz, 4, rate_hz), expected, rtol=1e-12)


@pytest.mark.parametrize("length", [3, 50, 1001])
def test_a_blackman_low_pass(length):
    expected = signal.firwin(length, 40, window="blackman", fs=500)
    np.testing.assert_allclose(blackman.low_pass(40, length, 500), expected, atol=1e-15)

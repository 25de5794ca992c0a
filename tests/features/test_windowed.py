"""The papers' features against scipy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from bci_rt import Pipeline
from bci_rt.errors import InputError
from bci_rt.features import FEATURES
from bci_rt.recording import Layout
from bci_rt.settings import load_config
from tests.toy import feature_values

RATES = [500, 1024, 3700]
"""Steps of an odd and of an even number of samples, and of more than a pass."""


def noise(rate_hz, seconds=1.5, channels=19):
    rng = np.random.default_rng(0)
    return rng.normal(rng.normal(0, 500, channels), 50, (round(seconds * rate_hz), channels))


def at_steps(x, rate_hz):
    step = round(rate_hz / 100)
    return x[step - 1 :: step]


def last_windows(x, rate_hz, length, count=20):
    """Steps × channels × window, for the last steps."""
    padded = np.vstack([np.full((length - 1, x.shape[1]), np.nan), x])
    return at_steps(sliding_window_view(padded, length, axis=0), rate_hz)[-count:]


@pytest.mark.parametrize("rate_hz", RATES)
def test_waveform(rate_hz):
    x = noise(rate_hz)
    sos = signal.butter(4, [8, 30], "bandpass", fs=rate_hz, output="sos")
    ours = feature_values({"kind": "waveform", "band_hz": [8, 30]}, x, rate_hz)[:, 0]
    np.testing.assert_allclose(ours, at_steps(signal.sosfilt(sos, x - x[0], axis=0), rate_hz), atol=1e-6)


@pytest.mark.parametrize(("rate_hz", "order"), [(256, 2), (256, 3), (1024, 2)])
def test_savitzky_golay_is_scipys_fit_at_the_newest_sample(rate_hz, order):
    x, length = noise(rate_hz), rate_hz // 2
    ours = feature_values({"kind": "savgol", "order": order, "high_pass_hz": 0}, x, rate_hz)[-20:, 0]
    taps = signal.savgol_coeffs(length, order, pos=length - 1, use="dot")
    np.testing.assert_allclose(ours, last_windows(x, rate_hz, length) @ taps, atol=1e-5)


def test_running_mean_and_its_smoothing():
    x = noise(1000)
    ours = feature_values({"kind": "mean", "smooth_steps": 9, "high_pass_hz": 0}, x, 1000)[:, 0]
    means = at_steps(signal.lfilter(np.ones(333) / 333, 1, x, axis=0), 1000)
    np.testing.assert_allclose(ours, signal.lfilter(np.ones(9) / 9, 1, means, axis=0), atol=1e-9)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize(("band_hz", "edges", "error"), [([0, 4], 4, 1e-9), ([14, 40], [14, 40], 0.02)])
def test_blackman_band(rate_hz, band_hz, edges, error):
    x, length = noise(rate_hz), round(rate_hz / 2) | 1
    x -= x.mean(axis=0)
    taps = signal.firwin(length, edges, window="blackman", pass_zero=not band_hz[0], fs=rate_hz)
    ours = feature_values({"kind": "fir", "band_hz": band_hz}, x, rate_hz)[:, 0]
    np.testing.assert_allclose(ours, at_steps(signal.lfilter(taps, 1, x, axis=0), rate_hz), atol=error)


@pytest.mark.parametrize("rate_hz", RATES)
def test_envelope_is_scipys_hilbert_envelope_delayed(rate_hz):
    x = noise(rate_hz, seconds=3)
    band = signal.firwin(round(0.1 * rate_hz) | 1, [48, 200], window="blackman", pass_zero=False, fs=rate_hz)
    smoother = signal.firwin(round(2.75 / 30 * rate_hz) | 1, 30, window="blackman", fs=rate_hz)
    size = abs(signal.hilbert(signal.lfilter(band, 1, x - x.mean(axis=0), axis=0), axis=0))
    theirs = at_steps(signal.lfilter(smoother, 1, size, axis=0), rate_hz)
    ours = feature_values({"kind": "envelope", "band_hz": [48, 200]}, x, rate_hz)[:, 0]
    np.testing.assert_allclose(ours[100:200], theirs[100:200], atol=0.01 * theirs.mean())


def burg(x, order):
    """The textbook recursion: the polynomial, and the variance that it leaves."""
    forward, backward, polynomial, variance = x[1:], x[:-1], np.ones(1), np.mean(x**2)
    for _ in range(order):
        k = -2 * forward @ backward / (forward @ forward + backward @ backward)
        polynomial = np.r_[polynomial, 0] + k * np.r_[0, polynomial[::-1]]
        variance *= 1 - k**2
        forward, backward = (forward + k * backward)[1:], (backward + k * forward)[:-1]
    return polynomial, variance


@pytest.mark.parametrize("order", [1, 7, 50])
def test_autoregressive_amplitudes_are_burgs(order):
    x = signal.lfilter([1], [1, -0.9], noise(1000, seconds=0.6), axis=0)
    feature = {"kind": "autoregressive", "order": order, "bands_hz": [[8, 12], [12, 70]]}
    ours = feature_values(feature, x, 1000)[-1]
    for channel, window in enumerate(x[-333:].T):
        polynomial, variance = burg(window - window.mean(), order)
        size = abs(signal.freqz(np.sqrt(2 * variance / 1000), polynomial, np.arange(71.0), fs=1000)[1])
        np.testing.assert_allclose(ours[:, channel], [size[8:13].mean(), size[12:].mean()], rtol=1e-8)


def test_autoregressive_amplitudes_agree_with_welch_on_a_long_window():
    x = signal.lfilter([1], [1, -1.2, 0.6], noise(1000, seconds=8, channels=4), axis=0)[1000:]
    feature = {"kind": "autoregressive", "order": 4, "window_s": 7, "bands_hz": [[20, 60], [100, 140]]}
    amplitude = np.sqrt(signal.welch(x, 1000, nperseg=250, nfft=1000, axis=0)[1])
    theirs = [amplitude[20:61].mean(axis=0), amplitude[100:141].mean(axis=0)]
    np.testing.assert_allclose(feature_values(feature, x, 1000)[-1], theirs, rtol=0.08)


@pytest.mark.parametrize("rate_hz", RATES)
@pytest.mark.parametrize(("band_hz", "window_s"), [([0, 4], 1), ([55, 300], 0.125), ([100, 1000], 0.008)])
def test_relative_power_is_scipys_periodogram_over_the_calibrations(rate_hz, band_hz, window_s):
    x, length = noise(rate_hz, seconds=2.3), round(window_s * rate_hz)
    feature = {"kind": "stft", "band_hz": band_hz, "window_s": window_s}
    typical = FEATURES["stft"](**feature).thresholds(np.array_split(x, 3), rate_hz)
    hz, density = signal.periodogram(last_windows(x, rate_hz, length), rate_hz, "hann")
    inside = (hz >= band_hz[0]) & (hz < min(band_hz[1], 0.4 * rate_hz))
    ours = feature_values(feature, x, rate_hz, thresholds=typical, pieces=7)[-20:, 0]
    np.testing.assert_allclose(ours, np.log((density[..., inside] / typical.T).mean(axis=-1)), atol=1e-7)


def test_relative_power_weighs_a_weak_bin_like_a_strong_one():
    x = np.cumsum(
        noise(1000, seconds=20, channels=3) - noise(1000, seconds=20, channels=3).mean(axis=0), axis=0
    )
    feature = {"kind": "stft", "band_hz": [20, 300]}
    typical = FEATURES["stft"](**feature).thresholds(np.array_split(x, 20), 1000)
    assert typical[0].min() > 50 * typical[-1].max()
    assert abs(feature_values(feature, x, 1000, thresholds=typical)[30:].mean()) < 0.15


def test_sliding_transform_forgets_a_huge_value():
    x, feature = noise(1000), {"kind": "stft", "band_hz": [20, 100]}
    spoilt = x.copy()
    spoilt[100, 0] = 1e25
    np.testing.assert_array_equal(*(feature_values(feature, each, 1000)[80:] for each in (x, spoilt)))


@pytest.mark.parametrize("at", ["centre", "present"])
def test_fourier_descriptors(at):
    x = noise(500, seconds=2.5)
    feature = {"kind": "fourier", "at": at, "high_pass_hz": 0}
    if at == "centre":
        window, peak = signal.windows.hann(1001)[1:], 499
    else:
        window, peak = signal.windows.hann(2001)[1:1001], 999
    theirs = np.fft.rfft(np.roll(last_windows(x, 500, 1000) * window, -peak, axis=-1))[..., :10] / 1000
    both, phase, magnitude = (
        feature_values(feature | {"keep": keep}, x, 500)[-20:].swapaxes(1, 2)
        for keep in ("both", "phase", "magnitude")
    )
    np.testing.assert_allclose(both[..., ::2] + 1j * both[..., 1::2], theirs, atol=1e-9)
    np.testing.assert_allclose(phase[..., ::2] + 1j * phase[..., 1::2], theirs / abs(theirs), atol=1e-8)
    np.testing.assert_allclose(magnitude, abs(theirs), atol=1e-9)


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        ({"kind": "savgol", "window_s": 0.004}, "Lengthen window_s"),
        ({"kind": "autoregressive"}, "Lengthen window_s"),
        ({"kind": "autoregressive", "order": 10}, "Nyquist"),
        ({"kind": "envelope", "band_hz": [48, 200]}, "Nyquist"),
        ({"kind": "fir", "band_hz": [48, 200]}, "Nyquist"),
        ({"kind": "stft", "band_hz": [300, 600]}, "no bin"),
        ({"kind": "fourier", "window_s": 0.05}, "Lengthen window_s"),
    ],
)
def test_settings_that_the_rate_cannot_meet_are_refused(feature, message):
    with pytest.raises(InputError, match=f"features.it: .*{message}"):
        feature_values(feature, noise(256), 256)


def test_calibration_of_another_shape_is_refused():
    with pytest.raises(InputError, match="Train it again"):
        feature_values({"kind": "stft", "band_hz": [20, 100]}, noise(500), 500, thresholds=np.ones(19))


@pytest.mark.parametrize("window_s", [0.25, 1])
def test_no_offset_leaks_into_a_spectrum_after_a_hold(window_s):
    feature = {"kind": "stft", "band_hz": [8, 13], "window_s": window_s}
    overrides = {"features.rate": False, "features.it": feature, "step_ms": 31.25, "signal.guard": True}
    x = np.random.default_rng(0).normal(0, 5, (1280, 8))
    x[770:800] = np.nan

    def log_powers(samples):
        extractor = Pipeline.untrained(load_config("binned", overrides), Layout(128, 8)).extractor
        return extractor.program([], extractor.values[0]).run(samples)[:, :8]

    plain = log_powers(x)
    assert np.isnan(plain[195]).all()
    assert np.isfinite(plain[210:]).all()
    np.testing.assert_allclose(log_powers(x + 500 * np.arange(8)), plain, atol=1e-6)

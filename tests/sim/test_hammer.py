import numpy as np
import pytest
from scipy import signal

from bci_rt.analysis.phase import decode_by_frequency
from bci_rt.sim.hammer import SPEEDS, Population, copy_plus_noise, road


def mean_snr(population, trials=2400):
    rng = np.random.default_rng(0)
    return np.mean([population.snr(rng, trials) for _ in range(200)], axis=0)


@pytest.mark.parametrize("neurons", [10, 100_000])
def test_directions_snr_does_not_grow_with_the_population(neurons):
    speed, direction = mean_snr(Population(neurons, speed_gain=0))
    assert direction == pytest.approx(np.mean(SPEEDS) ** 2 / 2 / (1 + np.var(SPEEDS) / 2), rel=0.2)
    assert speed < 0.005


@pytest.mark.parametrize(("speed_gain", "paper"), [(0.1, 160), (0.01, 10_000)])
def test_speed_overtakes_direction_within_a_factor_of_two_of_the_paper(speed_gain, paper):
    below, above = (mean_snr(Population(size, speed_gain), 300) for size in (paper // 2, paper * 2))
    assert below[0] < below[1]
    assert above[0] > above[1]


def test_a_noisy_copy_decodes_at_each_frequency_as_its_spectrum_predicts():
    rng, rate_hz, noise_sd = np.random.default_rng(0), 50, 6.0
    velocity = np.diff(road(2000, rate_hz, rng))[:, None]
    channel = copy_plus_noise(velocity, rng, noise_sd)
    profile = decode_by_frequency("both", channel, velocity, np.arange(0, len(channel), 10), 1 / rate_hz)
    _, power = signal.welch(velocity[:, 0] / velocity.std(), rate_hz, nperseg=2 * rate_hz, detrend=False)
    expected = np.sqrt(power / (power + 2 * noise_sd**2 / rate_hz))
    np.testing.assert_allclose(profile.by_frequency[1:5], expected[1:5], atol=0.05)

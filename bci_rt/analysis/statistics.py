"""Surrogates, false-discovery control and circular correlation."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, stats

from bci_rt.arrays import Array, Bools, Floats

SURROGATES = 200
FALSE_DISCOVERY_RATE = 0.01
CHANCE_QUANTILE = 0.95
"""What is shown as chance is this quantile of the scores that chance gives."""


def surrogates(values: Array, count: int = SURROGATES) -> Iterator[Array]:
    """Copies of samples × columns with random phases, which keep every spectrum and cross-spectrum.

    The phases are the same on every call, so that a report can be made again.
    """
    rng = np.random.default_rng(0)
    spectrum = fft.rfft(values, axis=0)
    for _ in range(count):
        turns = np.exp(2j * np.pi * rng.random(len(spectrum))).astype(spectrum.dtype)
        turns[0] = 1
        if len(values) % 2 == 0:
            turns[-1] = rng.choice([-1, 1])
        yield fft.irfft(spectrum * turns[:, None], len(values), axis=0)


def p_values(observed: Floats, null: Floats) -> Floats:
    """One-sided p-values in the shape of `observed`, from a normal fit to `null`, which is surrogates × that.

    As the fit's mean and spread are estimates, a new value follows Student's t.
    Counting surrogates could give no p below 1/201, which no correction for hundreds of tests would pass.
    """
    spread = null.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(null))
    excess = np.divide(observed - null.mean(axis=0), spread, out=np.zeros_like(spread), where=spread > 1e-9)
    return np.asarray(stats.t.sf(excess, len(null) - 1), np.float64)


def discoveries(p: Floats) -> Bools:
    """Which of these tests pass Benjamini and Hochberg's control of the false-discovery rate."""
    adjusted = stats.false_discovery_control(np.nan_to_num(p, nan=1.0).ravel())
    return np.reshape(adjusted <= FALSE_DISCOVERY_RATE, p.shape)


def standardised(values: Array) -> Array:
    """Each column with mean 0 and variance 1, or all 0 where it never varies."""
    centred = values - values.mean(axis=0, dtype=np.float64).astype(values.dtype)
    spread = centred.std(axis=0)
    varies = spread > 1e-6 * abs(values).max(axis=0)
    return np.asarray(np.divide(centred, spread, out=np.zeros_like(centred), where=varies))


def circular_correlation(first_rad: Floats, second_rad: Floats) -> float | None:
    """Fisher and Lee's coefficient of paired angles, −1 to 1; None where either set lies along one line.

    Their sums over all pairs of sin(a_i − a_j) sin(b_i − b_j) are determinants, by Cauchy and Binet.
    """
    a, b = (np.column_stack([np.cos(angles), np.sin(angles)]) for angles in (first_rad, second_rad))
    spreads = np.linalg.det(a.T @ a), np.linalg.det(b.T @ b)
    if min(spreads) < 1e-9 * max(1, len(a)) ** 2:
        return None
    return float(np.clip(np.linalg.det(a.T @ b) / np.sqrt(spreads[0] * spreads[1]), -1, 1))


def chance_r(decoded: Floats, truth: Floats) -> float:
    """The 95th percentile of the mean r of `decoded` with surrogates of `truth`. Both are steps × columns."""
    a, b = standardised(decoded), standardised(truth)
    return float(np.quantile([(a * turned).mean() for turned in surrogates(b)], CHANCE_QUANTILE))

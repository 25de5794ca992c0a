"""Statistics that scipy lacks."""

import numpy as np

from bci_rt.arrays import Floats


def circular_correlation(first_rad: Floats, second_rad: Floats) -> float | None:
    """Fisher and Lee's coefficient, or None where either set of angles lies along one line.

    Their sums over all pairs of sin(a_i − a_j) sin(b_i − b_j) are determinants, by Cauchy and Binet.
    """
    a, b = (np.column_stack([np.cos(angles), np.sin(angles)]) for angles in (first_rad, second_rad))
    spreads = np.linalg.det(a.T @ a), np.linalg.det(b.T @ b)
    if min(spreads) < 1e-9 * max(1, len(a)) ** 2:
        return None
    return float(np.clip(np.linalg.det(a.T @ b) / np.sqrt(spreads[0] * spreads[1]), -1, 1))

"""Whether the slow potential's phase or its magnitude holds the movement, after Hammer et al. 2013."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from bci_rt.analysis.parallel import Workers
from bci_rt.analysis.statistics import chance_r, standardised
from bci_rt.analysis.survey import SLOW, Survey
from bci_rt.arrays import Array, Floats, Ints
from bci_rt.decoders.folds import contiguous_folds, gap_steps
from bci_rt.decoders.ridge import Ridge
from bci_rt.training.scoring import correlation

WINDOW_S = 2.0
_BINS = 10
_FOLDS = 5
_PENALTY = 0.03


def _both(descriptors: Array) -> Array:
    return np.hstack([descriptors.real, descriptors.imag])


def _phase(descriptors: Array) -> Array:
    return _both(np.exp(1j * np.angle(descriptors)))


FORMS: dict[str, Callable[[Array], Array]] = {"both": _both, "phase": _phase, "magnitude": np.abs}


@dataclass(frozen=True)
class PhaseProfile:
    """Held-out correlations from one form of the Fourier descriptors."""

    frequencies_hz: Floats
    by_frequency: Floats
    """Of each frequency's part of the movement."""
    by_axis: Floats
    """Of each axis of the movement, with the sum of the decoded parts."""
    chance: float

    @property
    def whole(self) -> float:
        return float(self.by_axis.mean())


def compare_forms(survey: Survey, lead_s: float, workers: Workers) -> dict[str, PhaseProfile]:
    """Velocity from each of `FORMS`."""
    slow = survey.before(np.arange(len(survey.values)), lead_s)[:, survey.bands.index(SLOW)]
    shared = slow, np.nan_to_num(survey.movement["velocity"]), survey.rows, survey.step_s
    profiles = workers.map("Phase against magnitude", decode_by_frequency, [(f, *shared) for f in FORMS])
    return dict(zip(FORMS, profiles, strict=True))


def decode_by_frequency(
    form: str,
    neural: Array,
    movement: Floats,
    rows: Ints,
    step_s: float,
    window_s: float = WINDOW_S,
    bins: int = _BINS,
) -> PhaseProfile:
    """One regression for each bin of a centred Hann STFT, cross-validated over the steps in `rows`.

    `neural` is steps × channels and `movement` steps × axes. `form` is a key of `FORMS`.
    """
    gap = gap_steps(int(np.ptp(rows)), _FOLDS, window_s, step_s)
    folds = [(train[rows], test[rows]) for train, test in contiguous_folds(rows, len(neural), _FOLDS, gap)]
    frequencies_hz = np.arange(bins) / window_s
    total = np.zeros_like(movement[rows])
    by_frequency = []
    for frequency_hz in frequencies_hz:
        x = standardised(FORMS[form](descriptors(neural, frequency_hz, step_s, window_s)[rows]))
        part = descriptors(movement, frequency_hz, step_s, window_s)[rows].real
        ridge = Ridge(x, part)
        decoded = np.zeros_like(part)
        for train, test in folds:
            weights, _ = next(ridge.solve([_PENALTY], train))
            decoded[test] = x[test] @ weights
        by_frequency.append(correlation(decoded, part).mean())
        total += decoded
    truth = movement[rows]
    return PhaseProfile(
        frequencies_hz, np.array(by_frequency), correlation(total, truth), chance_r(total, truth)
    )


def descriptors(values: Array, frequency_hz: float, step_s: float, window_s: float) -> Array:
    """One bin of the Hann STFT, centred on each step: complex, steps × columns, in the unit of `values`.

    It is scaled so that the real parts of all bins add up to `values`.
    """
    reach = int(window_s / step_s / 2)
    times_s = np.arange(-reach, reach + 1) * step_s
    wave = np.cos(np.pi * times_s / window_s) ** 2 * np.exp(2j * np.pi * frequency_hz * times_s)
    kernel = (wave * (2 if frequency_hz else 1) * step_s / window_s).astype(np.result_type(values, 1j))
    return np.asarray(signal.fftconvolve(values, kernel[:, None], mode="same", axes=0))

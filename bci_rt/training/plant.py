"""A decoder as its user meets it: how its output answers a command, and what noise comes with it.

The method is that of Willett et al. 2019, with fading added, and the held-out noise kept as it is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Bools, Floats
from bci_rt.dsp.fitting import low_pass

_SHIFTS_S = np.arange(-0.3, 0.51, 0.05)
_LAGS_S = (0.0, 0.1, 0.2, 0.4, 0.8)
_FADES_S = (0.3, 0.6, 1.0, 2.0)
_JUDGED_S = 0.15
"""Both sides of the fit are smoothed by this, or the output's white noise would drown its slow course."""
_LEAST_FADING = 0.3
_LEAST_GAIN_FROM_FADING = 0.02
"""A fit finds a little fading in any noise. It counts if it is this large, and explains this much more."""
_WEAKEST_AXIS = 0.25
"""A direction that answers less than this share of the best is not made up for in full."""


@dataclass(frozen=True)
class Plant:
    """matrix · output + offset ≈ the command + leak · its speed, lagged and faded, + noise."""

    matrix: Floats
    offset: Floats
    """It takes out the bias: the output when nothing is commanded."""
    leak: Floats
    """What the command's speed adds, whatever its direction."""
    shift_s: float
    """How late the output is against the movement. It holds how far the brain ran ahead of that, too."""
    lag_s: float
    """The time constant with which the output rises."""
    fading: float
    """The share of a held command that fades."""
    fade_s: float
    noise: Floats
    """The known steps × axes, in the command's units."""
    r: float
    """How well the smoothed output agrees with the answer to the command."""


class _Dynamics(NamedTuple):
    error: float
    """The share of the output that is left unexplained."""
    shift_s: float
    lag_s: float
    fade_s: float
    fading: float


def identify(command: Floats, output: Floats, known: Bools, step_s: float, lags: bool) -> Plant | None:
    """From steps × axes of the intended and the held-out velocity. None if the one does not follow the other.

    `lags` is false for a decoder that is known to have no memory.
    """
    command = np.where(known[:, None], command, 0.0)
    centred = np.where(known[:, None], output - output[known].mean(axis=0), 0.0)
    seen = low_pass(centred, _JUDGED_S, step_s)[known]
    # Scaled to the command axis by axis, so that one set of dynamics can be fitted to all of them.
    size = np.sqrt((seen**2).mean(axis=0))
    seen = seen * np.divide(command[known].std(axis=0), size, out=np.zeros_like(size), where=size > 0)
    if not seen.any():
        return None
    lasting, fading = _best_dynamics(low_pass(command, _JUDGED_S, step_s), seen, known, step_s, lags)
    explains_more = lasting.error - fading.error > _LEAST_GAIN_FROM_FADING * max(lasting.error, 0.25)
    fades = fading.fading > _LEAST_FADING and explains_more
    error, shift_s, lag_s, fade_s, share = fading if fades else lasting
    if not error < 1:
        return None
    answer = _shifted(low_pass(command, lag_s, step_s), round(shift_s / step_s))
    both = np.column_stack([answer, np.linalg.norm(answer, axis=1)])
    both = (both - share * low_pass(both, fade_s, step_s))[known]
    answer, effort = both[:, :-1], both[:, -1]
    design = np.column_stack([both, np.ones(len(both))])
    solution = np.linalg.lstsq(design, output[known], rcond=None)[0]
    left, gains, right = np.linalg.svd(solution[:-2].T)
    matrix = right.T / np.maximum(gains, _WEAKEST_AXIS * gains[0]) @ left.T
    offset = -matrix @ solution[-1]
    leak = matrix @ solution[-2]
    noise = output[known] @ matrix.T + offset - answer - np.outer(effort, leak)
    return Plant(matrix, offset, leak, shift_s, lag_s, share, fade_s, noise, float(np.sqrt(1 - error)))


def _best_dynamics(
    command: Floats, seen: Floats, known: Bools, step_s: float, lags: bool
) -> tuple[_Dynamics, _Dynamics]:
    """The best fit in which nothing fades, and the best in which something may."""
    target = seen.ravel()
    lasting = fading = _Dynamics(1.0, 0.0, 0.0, 1.0, 0.0)
    shifts = np.unique(np.round(_SHIFTS_S / step_s).astype(int)).tolist()
    for lag_s in _LAGS_S if lags else _LAGS_S[:1]:
        risen = low_pass(command, lag_s, step_s)
        courses = np.hstack([risen, *(low_pass(risen, fade_s, step_s) for fade_s in _FADES_S)])
        for shift in shifts:
            shifted = _shifted(courses, shift)[known]
            shifted -= shifted.mean(axis=0)
            columns = np.array([*(part.ravel() for part in np.hsplit(shifted, 1 + len(_FADES_S))), target])
            products = columns @ columns.T
            for index, fade_s in enumerate(_FADES_S, 1):
                own = products[np.ix_([0, index, -1], [0, index, -1])]
                kept, lost = np.linalg.lstsq(own[:2, :2], own[:2, 2], rcond=None)[0]
                share = float(np.clip(-lost / kept, 0, 1)) if kept > 0 else 0.0
                lasting = min(lasting, _Dynamics(_error(own, 0.0), shift * step_s, lag_s, fade_s, 0.0))
                fading = min(fading, _Dynamics(_error(own, share), shift * step_s, lag_s, fade_s, share))
    return lasting, fading


def _error(products: Floats, share: float) -> float:
    """1 − r² of the output and (answer − share · its faded mean), from the 3 × 3 products of those three."""
    mix = np.array([1, -share])
    agreement = max(0.0, mix @ products[:2, 2])
    return float(1 - agreement**2 / (mix @ products[:2, :2] @ mix * products[2, 2] + np.finfo(float).tiny))


def _shifted(values: Floats, steps: int) -> Floats:
    """Later by so many steps."""
    padded = np.pad(values, ((max(steps, 0), max(-steps, 0)), (0, 0)))
    return padded[: len(values)] if steps >= 0 else padded[-steps:]

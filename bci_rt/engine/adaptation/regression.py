"""Least squares that forgets, at a cost for each step that is linear in the regressors."""

import math

import numpy as np

from bci_rt.dsp import adaptive
from bci_rt.dsp.workspace import Workspace

_SLOTS = 1021
"""A prime, so that visits reach every example."""
_STRIDE = 631
"""Its golden section, so that they seldom reach two that are alike in a row."""
_HALF_LIVES_KEPT = 5
_INDEPENDENT_S = 0.25
"""One example cannot stand for more time than this, however far apart they are."""
EMBARGO_S = 2.0
"""Features change slowly, so weights fitted to the last moments would steer to the target by themselves."""
_SWEEP_S = 1.0
_MOST_VALUES_A_STEP = 2**17


class ForgettingRidge:
    """The weights that recursive least squares would give, with a ridge of 1 that is never forgotten.

    An example is worth the seconds that it stands for, halved with each half-life of later examples.
    `weights` is outputs × regressors, and tends to the minimum of |weights|² + Σ worth × |y − weights · x|².
    """

    def __init__(self, space: Workspace, regressors: int, outputs: int, half_life_s: float) -> None:
        self.x, self.y = space.array(regressors), space.array(outputs)
        """The example that `learn` takes."""
        self.weights = space.array(outputs, regressors)
        self.counters = space.array(adaptive.COUNTER_COUNT, dtype=np.int64)
        self._every = math.ceil((EMBARGO_S + _HALF_LIVES_KEPT * half_life_s) / _SLOTS / space.step_s)
        self._steps = 0
        apart_s = self._every * space.step_s
        age_s = np.arange(_SLOTS) * apart_s - EMBARGO_S
        worth = np.zeros(_SLOTS)
        if half_life_s:
            worth[age_s >= 0] = min(apart_s, _INDEPENDENT_S) * 0.5 ** (age_s[age_s >= 0] / half_life_s)
        visits = math.ceil(min(_SLOTS * space.step_s / _SWEEP_S, _MOST_VALUES_A_STEP / regressors))
        xs, ys, shares = (space.array(_SLOTS, size) for size in (regressors, outputs, outputs))
        xs.fill(0)  # The system provides memory when it is first written, which can take milliseconds.
        examples = xs, ys, shares
        self._remember = adaptive.remember.bind(self.counters, self.x, self.y, *examples, self.weights)
        self._refine = adaptive.refine.bind(self.counters, visits, _STRIDE, worth, *examples, self.weights)

    def learn(self) -> None:
        """Take one step's `x` and `y`."""
        if self._steps % self._every == 0:
            self._remember()
        self._steps += 1
        self._refine()

"""Multiple linear regression (Schalk et al. 2007; Hammer et al. 2013 and 2016)."""

from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.config.base import Listed
from bci_rt.decoders.base import Decoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.ridge import Ridge
from bci_rt.decoders.selection import select
from bci_rt.decoders.variables import Variables
from bci_rt.dsp.lags import bind_lagged
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.limits import MAX_REGRESSORS, MAX_WINDOW_S

_PAUSE_SDS = 0.05
_PAUSE_S = 0.2
_SMALL_PENALTY = 1e-3
_MOST_VALUES = 2**26
"""Beyond this the steps are thinned out, to bound the memory."""

_Lag = Annotated[float, Field(ge=0, le=MAX_WINDOW_S)]


class Regression(Decoder):
    """One linear model for each column of the movement, on the features at one or more lags."""

    kind: str = "regression"
    variables: Variables = ("position", "velocity", "speed")
    """What to decode."""
    lags_s: Annotated[tuple[_Lag, ...], Listed, Field(min_length=1, max_length=100)] = (0.0,)
    """How long before the movement the features are taken, each to the nearest step."""
    ridge: float = Field(0.01, ge=1e-6, le=1e6)
    """The penalty on the weights, in units of a feature's variance."""
    select: int | None = Field(None, ge=1, le=200)
    """The most features that correlation-based selection may keep for a column. Unset, all are used."""
    skip_pauses: bool = False
    """Do not learn from stretches of over 200 ms in which the speed is under 0.05 of its SD."""

    def for_steering(self) -> Decoder:
        return self.model_copy(update={"variables": ("velocity",)})

    def _lags(self, step_s: float) -> Ints:
        return np.unique([round(lag_s / step_s) for lag_s in self.lags_s])

    def fit(self, data: TrainingSet) -> Fit:
        lags = self._lags(data.step_s)
        count = len(lags) * data.flat.shape[1]
        if count > MAX_REGRESSORS and not self.select:
            raise InputError(
                f"Regression takes at most {MAX_REGRESSORS} features × lags, and there are {count}. "
                "Set decoder.select, or use fewer."
            )
        steps = np.flatnonzero(data.usable & ~pauses(data) if self.skip_pauses else data.usable)
        steps = steps[steps >= lags[-1]]
        if len(steps) < 2:
            raise InputError(
                "The lags and pauses leave nothing to fit. Shorten decoder.lags_s, or record more."
            )
        steps = steps[:: -(-len(steps) * count // _MOST_VALUES)]
        x = data.flat[steps[:, None] - lags].reshape(len(steps), -1)
        y = data.stacked(self.variables)[steps]
        weights, offset, used = self._solve(x, y)
        gain = weights.T.reshape(len(offset), len(lags), *data.z.shape[1:]).swapaxes(0, 1)
        return Fit({"gain": gain, "offset": offset}, f"a regression on {used} features")

    def _solve(self, x: Array, y: Floats) -> tuple[Floats, Floats, str]:
        """Regressors × columns of weights, the offsets, and how many regressors a column uses."""
        if not self.select:
            return *ridge(x, y, self.ridge), str(x.shape[1])
        weights = np.zeros((x.shape[1], y.shape[1]))
        offset = np.zeros(y.shape[1])
        chosen = select(x, y, self.select)
        for column, picks in enumerate(chosen):
            own, own_offset = ridge(x[:, picks], y[:, [column]], self.ridge)
            weights[picks, column] = own[:, 0]
            offset[column] = own_offset[0]
        fewest = min(map(len, chosen))
        most = max(map(len, chosen))
        return weights, offset, f"{fewest} to {most} selected" if fewest < most else f"{most} selected"

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        lags = self._lags(space.step_s)
        out = space.array(len(self.columns(fitted.dims)))
        gain = fitted.take("gain", len(lags), len(out), len(z), space.channels)
        spans = np.column_stack([lags, lags + 1])
        return DecoderStage(bind_lagged(space, z, spans, gain, fitted.take("offset", len(out)), out), out)


def ridge(x: Array, y: Floats, penalty: float) -> tuple[Floats, Floats]:
    """Weights and offsets. Single precision's rounding would outweigh a small penalty."""
    return next(Ridge(x.astype(np.float64) if penalty < _SMALL_PENALTY else x, y).solve([penalty]))


def pauses(data: TrainingSet) -> Bools:
    """The steps of every pause, as Hammer et al. 2016 define one."""
    speed = data.movement["speed"][:, 0]
    still = speed < _PAUSE_SDS * np.nanstd(speed)
    shortest = np.ones(int(_PAUSE_S / data.step_s + 1e-6) + 1, bool)
    return np.asarray(scipy.ndimage.binary_opening(still, shortest))

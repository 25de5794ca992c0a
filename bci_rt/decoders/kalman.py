"""The textbook Kalman filter. `state_space.py` has its mathematics."""

import numpy as np
from pydantic import Field

from bci_rt.arrays import Floats
from bci_rt.config.base import Share
from bci_rt.decoders.base import Decoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.state_space import fit_state_space
from bci_rt.decoders.variables import Variable, Variables, columns_of, in_order, spans_of
from bci_rt.dsp import linear
from bci_rt.dsp.workspace import Workspace
from bci_rt.limits import MAX_WINDOW_S


class Kalman(Decoder):
    """A Kalman filter with offsets, fitted in closed form."""

    kind: str = "kalman"
    state: Variables = ("position", "velocity")
    """The variables in the state. Velocity and speed are derived where it lacks them."""
    lag_s: float = Field(0.0, ge=0, le=MAX_WINDOW_S)
    """How far the features lead the movement."""
    shrinkage: Share = 0.01
    """How far the features' noise covariance is pulled towards its diagonal."""
    steady: bool = True
    """Use the steady-state gain from the first step, and not the time-varying recursion."""

    @property
    def outputs(self) -> tuple[Variable, ...]:
        moves = "position" in self.state or "velocity" in self.state
        return in_order((*self.state, "velocity", "speed")) if moves else self.state

    def for_steering(self) -> Decoder:
        """In closed loop the subject knows the position, and a filter that guesses it pulls against them."""
        return self.model_copy(update={"state": ("velocity",)})

    def fit(self, data: TrainingSet) -> Fit:
        lag = round(self.lag_s / data.step_s)
        model = fit_state_space(data.stacked(self.state), data.flat, self.shrinkage, lag)
        weights = {
            "gain": model.gain.reshape(-1, *data.z.shape[1:]),
            "drive": model.drive,
            "transition": model.transition,
            "drift": model.drift,
            "noise": model.noise,
            "information": model.information,
            "covariance": model.steady_covariance() if self.steady else model.prior,
            "mean": model.mean,
            "scale": model.scale,
        }
        form = "steady-state" if self.steady else "time-varying"
        return Fit(weights, f"a {form} Kalman filter on {', '.join(self.state)}")

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        size = len(columns_of(self.state, fitted.dims))
        gain = space.padded(fitted.take("gain", size, len(z), space.channels))
        drive = fitted.take("drive", size)
        model = space.array(5, size, size)
        for index, name in enumerate(("transition", "noise", "information", "covariance")):
            model[index] = fitted.take(name, size, size)
        model[4, 0] = fitted.take("drift", size)
        evidence = space.array(size)
        state = space.state(size)
        work = space.array(size, size), space.array(2, size, size)

        columns = self.columns(fitted.dims)
        picks = np.eye(len(columns))[:, [columns.index(name) for name in columns_of(self.state, fitted.dims)]]
        readout = np.ascontiguousarray(picks * fitted.take("scale", size))
        offset = picks @ fitted.take("mean", size)
        out = space.array(len(columns))

        calls = [linear.project.bind(gain, drive, z, evidence)]
        if lag := round(self.lag_s / space.step_s):
            calls.append(linear.delay.bind(space.clock, space.state(lag, size), evidence))
        calls.append(linear.kalman_update.bind(space.clock, model, self.steady, evidence, state, *work))
        calls.append(linear.read_out.bind(readout, offset, state, out))
        parts = {variable: out[span] for variable, span in spans_of(self.outputs, fitted.dims).items()}
        if "velocity" in parts and "velocity" not in self.state:
            rest = space.step_s, space.state(fitted.dims), parts["velocity"]
            calls.append(linear.differentiate.bind(space.clock, parts["position"], *rest))
        if "speed" in parts and "speed" not in self.state:
            calls.append(linear.blend_speed.bind(parts["velocity"], 0.0, 1.0, parts["speed"]))
        return DecoderStage(calls, out)

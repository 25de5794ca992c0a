"""Shrinkage LDA, with which Ince et al. 2010 compare CSP."""

import numpy as np
from pydantic import Field

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.config.base import Share
from bci_rt.decoders.base import ClassDecoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.discriminant import discriminants, trial_windows, updated
from bci_rt.dsp import classes
from bci_rt.dsp.lags import bind_lagged
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.limits import MAX_REGRESSORS


class Lda(ClassDecoder):
    """Linear discriminants on each feature's mean over the window, or over equal parts of it."""

    kind: str = "lda"
    bins: int = Field(1, ge=1, le=100)
    """How many parts the window is cut into, as far as it has steps."""
    shrinkage: Share | None = None
    """How far the covariance is pulled towards its diagonal. Unset, it is Ledoit and Wolf's estimate."""

    def _spans(self, window: int) -> Ints:
        """Each part's first and one past its last step, counted back from the newest."""
        edges = np.unique(np.arange(self.bins + 1) * window // self.bins)
        return np.column_stack([edges[:-1], edges[1:]])

    def fit(self, data: TrainingSet) -> Fit:
        spans = self._spans(data.trials.window)
        count = len(spans) * data.flat.shape[1]
        if count > MAX_REGRESSORS:
            raise InputError(
                f"LDA takes at most {MAX_REGRESSORS} values from a window, and these settings give {count}. "
                "Lower decoder.bins, or use fewer features."
            )
        sums = self._sums(data)
        weights, offset = discriminants(sums.reshape(len(sums), -1), data.trials.labels, self.shrinkage)
        gain = weights.reshape(-1, *sums.shape[1:]).swapaxes(0, 1)
        return Fit({"gain": gain, "offset": offset}, f"shrinkage LDA on {count} values")

    def _sums(self, data: TrainingSet) -> Floats:
        """Trials × parts × rows × channels."""
        starts = self._spans(data.trials.window)[:, 0]
        return np.add.reduceat(trial_windows(data)[:, ::-1], starts, axis=1, dtype=np.float64)

    def top_up(self, data: TrainingSet, fitted: Fitted) -> dict[str, Array]:
        sums = self._sums(data)
        count = len(data.classes)
        old = fitted.take("gain", sums.shape[1], count, *sums.shape[2:]).swapaxes(0, 1).reshape(count, -1)
        wanted = np.eye(count)[data.trials.labels]
        weights, offset = updated(sums.reshape(len(sums), -1), wanted, old, fitted.take("offset", count))
        return {"gain": weights.reshape(-1, *sums.shape[1:]).swapaxes(0, 1), "offset": offset}

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        window = self.window_steps(space.step_s)
        count = len(fitted.classes)
        spans = self._spans(window)
        scores = space.array(count)
        out = space.array(1)
        gain = fitted.take("gain", len(spans), count, len(z), space.channels)
        calls = bind_lagged(space, z, spans, gain, fitted.take("offset", count), scores)
        calls.append(classes.decide.bind(space.clock, window, scores, out))
        return DecoderStage(calls, out)

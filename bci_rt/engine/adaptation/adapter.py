"""Which part of a model learns from which step."""

from bci_rt.engine.adaptation.correction import Correction
from bci_rt.engine.adaptation.intention import Refit
from bci_rt.engine.adaptation.normalisation import bind_normaliser
from bci_rt.engine.config import Config
from bci_rt.engine.model import Model
from bci_rt.engine.pipeline import Pipeline
from bci_rt.messages.state import State


class Adapter:
    """Adapts one pipeline, and never its model. Build it before the pipeline's first sample."""

    def __init__(self, config: Config, model: Model, pipeline: Pipeline) -> None:
        self._normalise = bind_normaliser(pipeline, config.adapt.normalise_half_life_s)
        self._refit = Refit(model.typical_speed, pipeline.step, pipeline.step_s)
        self._correction: Correction | None = None
        if {"position", "velocity"} & set(model.recipe.decoder.outputs):
            self._correction = Correction(config.adapt, config.cursor, model, pipeline)

    def learn(self, state: State, cued_s: float | None) -> None:
        """Learn from the step that the pipeline has just completed. To freeze, leave off calling this."""
        if state.status != "ok":
            return
        intention = self._refit.estimate(state)
        playing = not self._refit.idle
        if playing:
            self._normalise()
        if self._correction:
            self._correction.start()
            if intention:
                self._correction.learn(intention, weights_too=playing)
            elif self._refit.blind:
                self._correction.centre()

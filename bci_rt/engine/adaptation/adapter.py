"""Which part of a model learns from which step."""

from dataclasses import replace

import numpy as np

from bci_rt.decoders.base import ClassDecoder
from bci_rt.decoders.csp import Csp
from bci_rt.engine.adaptation.correction import Correction
from bci_rt.engine.adaptation.intention import Refit
from bci_rt.engine.adaptation.patterns import Patterns, Windows
from bci_rt.engine.adaptation.selections import Selections, tells_of_aim
from bci_rt.messages.state import Point, State
from bci_rt.model.model import Model
from bci_rt.model.normaliser import Normaliser
from bci_rt.model.pipeline import Pipeline
from bci_rt.model.standardiser import z_limit
from bci_rt.settings import Config

_RECALLED_A_STEP = 2
"""More than one, so that learning from selections catches up."""


class Adapter:
    """Adapts one pipeline, and never its model. Building it compiles all that it will run."""

    def __init__(self, config: Config, model: Model, pipeline: Pipeline) -> None:
        settings = config.adapt
        decoder = model.recipe.decoder
        self._model = model
        self._pipeline = pipeline
        self._normalise = Normaliser(pipeline, settings.normalise_half_life_s, not model.follows_means).learn
        self._refit = Refit(model.typical_speed, pipeline.step, pipeline.step_s)
        self._hindsight = Refit(model.typical_speed, pipeline.step, pipeline.step_s)
        """For the steps that are recalled after a selection."""
        self._heeds_targets = settings.learn_from == "targets"
        self._selections = Selections(config.cursor.speed, pipeline.step_s)
        self._windows: Windows | None = None
        self.correction: Correction | None = None
        self.patterns: Patterns | None = None
        self.learnt_s = 0.0
        if model.steers or "position" in decoder.outputs:
            self.correction = Correction(settings, config.cursor, model, pipeline)
        if isinstance(decoder, ClassDecoder):
            self._windows = Windows(decoder, model.classes, pipeline)
        if isinstance(decoder, Csp) and settings.half_life_s:
            self.patterns = Patterns(decoder, settings.half_life_s, model, pipeline)

    def learn(self, state: State, cued_s: float | None) -> None:
        """Learn from the step that the pipeline has just completed, which began `cued_s` after a cue.

        To freeze the model as it is, leave off calling this.
        """
        if state.status != "ok":
            return
        self.learnt_s += self._pipeline.step_s
        if self._windows:
            trial = self._windows.follow(state, cued_s)
            if self._windows.inside:
                self._normalise()
            if self.patterns:
                self.patterns.learn(trial)
        else:
            self._follow_movement(state)

    def selected(self, place: Point) -> None:
        """The subject has selected something here."""
        self._selections.select(place)

    def interrupt(self) -> None:
        self._selections.forget()

    def _follow_movement(self, state: State) -> None:
        intention = self._refit.estimate(state)
        playing = not self._refit.idle
        if playing:
            self._normalise()
        if (correction := self.correction) is None:
            return
        correction.start()
        example = correction.example()
        by_brain = state.mode in ("assist", "brain")
        if self._refit.blind or (by_brain and not self._heeds_targets):
            correction.centre(example)
            self._selections.keep(state, example)
        elif intention:
            correction.learn(example, intention, weights_too=playing)
        for earlier, example in self._selections.take(_RECALLED_A_STEP):
            intention = self._hindsight.estimate(earlier)
            if intention and tells_of_aim(earlier):
                correction.learn(example, intention, weights_too=True)

    def model(self) -> Model:
        """A model that starts where this one has got to."""
        model = self._model
        standardiser = self._pipeline.standardiser
        channels = model.scaling.shape[2]
        scaling = standardiser.scaling[..., :channels].copy()
        factor = model.scaling[:, 1]
        shift = standardiser.shift[:, :channels]
        scaling[:, 0] += np.divide(shift, factor, out=np.zeros_like(shift), where=factor > 0)
        recipe = model.recipe
        if standardiser.limit[0] < z_limit(recipe.signal):
            recipe = recipe.cleaned(limit_sd=float(standardiser.limit[0]))
        summary = f"Adapted for {self.learnt_s:.0f} s."
        history = (*(model.history or [model.summary]), summary)
        model = replace(model, recipe=recipe, scaling=scaling, summary=summary, history=history)
        if self.patterns:
            covariances = self.patterns.covariances.astype(np.float32)
            weights = {**model.weights, "filters": self.patterns.filters.copy(), "covariances": covariances}
            model = replace(model, weights=weights)
        return self.correction.added_to(model) if self.correction else model

"""What a benchmark runs: a model, and simulated samples that suit it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from bci_rt.arrays import Array
from bci_rt.model.channels import decoded_columns
from bci_rt.model.model import Model
from bci_rt.settings import Config, Recipe
from bci_rt.sim.calibration import record
from bci_rt.training.dataset import extract
from bci_rt.training.feature_stats import measure_stats
from bci_rt.training.fit import fit, training_set

_MOST_VALUES = 2**27
"""The calibration is kept in memory, so it is shorter where there are many channels."""
_SHORTEST_S = 4.0
_LONGEST_S = 30.0
_TRIALS_S = 120.0
"""The calibration of a class decoder, which needs trials of each class."""


@dataclass(frozen=True)
class Workload:
    config: Config
    model: Model
    samples: Array

    @property
    def rate_hz(self) -> float:
        return self.model.layout.rate_hz

    @property
    def step(self) -> int:
        return self.model.recipe.step(self.rate_hz)

    def blocks(self, rows: int) -> Iterator[Array]:
        """Blocks without end. The samples run forwards and backwards in turn, so that they never jump."""
        whole = self.samples[: len(self.samples) // rows * rows].reshape(-1, rows, self.samples.shape[1])
        return (np.ascontiguousarray(block) for way in cycle([whole, whole[::-1, ::-1]]) for block in way)


def prepare(config: Config, given: Model | None = None) -> Workload:
    """Fit the configured decoder to the simulated subject.

    A `given` model sets the features, channels and rate, and keeps its weights. Only its limits and scaling
    are measured anew, or it would take the simulated signal for one long artefact.
    """
    if given:
        shape = {"channels": len(decoded_columns(given.layout)), "rate_hz": given.layout.rate_hz}
        config = config.model_copy(update={"sim": config.sim.model_copy(update=shape)})
    fitting_s = _MOST_VALUES / config.sim.channels / config.sim.rate_hz
    seconds = _TRIALS_S if config.decoder.classifies else min(max(fitting_s, _SHORTEST_S), _LONGEST_S)
    recording = record(config, seconds)
    recipe = Recipe.of(config)
    if given:
        data = extract(given.recipe.model_copy(update={"decoder": recipe.decoder}), [recording])
        training = training_set(data)
        stats = measure_stats(data, training)
        model = replace(given, channel_stats=data.channel_stats, scaling=training.scaling, stats=stats)
    else:
        model = fit(extract(recipe, [recording]))[0]
    return Workload(config, model, recording.read(0, recording.samples))

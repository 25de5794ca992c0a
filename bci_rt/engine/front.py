"""The front of the pipeline: from raw samples, through the guard, reference and notches, to the features."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import Rows
from bci_rt.dsp import cleaning, design, filters, quality
from bci_rt.dsp.kernel import Call
from bci_rt.dsp.program import Program
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.engine.calibration import Calibration, array_bounds
from bci_rt.engine.channels import match_columns
from bci_rt.engine.recipe import Recipe
from bci_rt.errors import InputError
from bci_rt.features.base import FeatureStage
from bci_rt.recording import Layout

_BENCH_S = 0.3
"""How long a channel sits out after a fault."""
_JUDGE_S = 0.5
_NOTCH_WARMUP_S = 0.5
_CEILING_JUMPS = 1e5
_CEILINGS = {np.float32: 1e12, np.float64: 1e30}
"""Small enough that squares stay finite."""


class Front:
    """The kernels up to the features, bound for one layout. Training and live runs share them."""

    def __init__(self, recipe: Recipe, calibration: Calibration, layout: Layout) -> None:
        self.columns = match_columns(calibration.layout, layout)
        rate_hz, guarded = calibration.layout.rate_hz, recipe.signal.guard
        notches = design.notches(calibration.mains_hz, recipe.signal.notches, rate_hz)
        single = not len(notches) and all(feature.single_precision for feature in recipe.features.values())
        dtype = np.float32 if single else np.float64
        self.space = space = Workspace(rate_hz, recipe.step(rate_hz), len(self.columns), dtype)
        scale = [layout.scale[column] if layout.scale else 1.0 for column in self.columns]
        self.identity = (
            recipe.step_ms,
            recipe.signal,
            recipe.features,
            calibration.mains_hz,
            self.columns,
            scale,
        )
        """Fronts for which this is equal keep the same state."""

        self.flags = space.array(quality.FLAG_COUNT, dtype=np.int64)
        self.table = space.array(quality.TABLE_ROWS, space.width)
        self.table[[quality.USABLE, quality.WANTED], : space.channels] = calibration.verdicts == quality.GOOD
        self.table[quality.EXPECTED] = space.padded(calibration.roughness)
        self.usable = self.table[quality.USABLE]
        self._memory = space.array(4, space.width, dtype=dtype)
        self._lasting = [self._memory, self.flags]

        ceiling = np.minimum(calibration.jump * _CEILING_JUMPS, _CEILINGS[dtype])
        limits = space.padded(np.array([scale, calibration.jump, ceiling]), dtype)
        self._on_samples = [cleaning.guard.bind(space.clock, limits, self._memory, space.signal)]
        self._reweigh: list[Call] = []
        if recipe.signal.reference != "none" and space.channels > 1:
            self._bind_reference(recipe)
        if len(notches):
            self._on_samples.append(filters.bind_sections(space, notches, space.signal, space.signal))

        self.features = {name: self._build(name, recipe, calibration) for name in recipe.features}
        self.rows: Rows = tuple((name, row) for name, stage in self.features.items() for row in stage.rows)
        warmup_s = max(_NOTCH_WARMUP_S * bool(len(notches)), *(s.warmup_s for s in self.features.values()))
        # One step more, because a slow feature's baseline starts on the step that ends its warm-up.
        warmup = math.ceil(warmup_s / space.step_s) + (warmup_s > 0)
        books = self.table, self.flags
        bench, window = space.steps_in(_BENCH_S), space.steps_in(_JUDGE_S)
        self._on_step = [
            quality.assess.bind(space.clock, self._memory, bench, warmup, guarded, *books),
            quality.judge.bind(window, space.step, guarded, space.array(space.channels), *books),
            *self._reweigh,
        ]
        for stage in self.features.values():
            self._on_samples += stage.on_samples
            self._on_step += stage.on_step

    def program(self, on_step: Sequence[Call], output: Floats, states: Sequence[Array] = ()) -> Program:
        """All of this, followed at each step by `on_step`, whose `states` a restart clears too."""
        return Program(self.space, self.columns, self._on_samples, [*self._on_step, *on_step], output, states)

    def split(self, rows: Array) -> list[Array]:
        """An array with one entry for each of `self.rows`, as one view for each feature."""
        return np.split(rows, np.cumsum([len(stage.rows) for stage in self.features.values()])[:-1])

    def want(self, channel: int, wanted: bool) -> None:
        """Leave a channel out at once, or use it again from the end of this step."""
        self.table[quality.WANTED, channel] = wanted
        self.usable[channel] *= wanted
        self.flags[quality.CHANGES] += 1
        self._spread_reference()

    def _spread_reference(self) -> None:
        self.flags[quality.REWEIGH] = 1
        for call in self._reweigh:
            call()

    def take_over(self, old: "Front") -> None:
        """Carry on from a front of the same identity."""
        self.space.clock[:] = old.space.clock
        for ours, theirs in zip(self._carried(), old._carried(), strict=True):
            ours[...] = theirs
        rows = [quality.USABLE, quality.VERDICT, quality.MEASURED, quality.WINDOW, quality.BENCHED]
        self.table[rows] = old.table[rows]

    def _carried(self) -> list[Array]:
        return self._lasting + self.space.states

    def _build(self, name: str, recipe: Recipe, calibration: Calibration) -> FeatureStage:
        try:
            return recipe.features[name].build(self.space, calibration.thresholds.get(name))
        except InputError as error:
            raise InputError(f"features.{name}: {error}") from None

    def _bind_reference(self, recipe: Recipe) -> None:
        space = self.space
        bounds = array_bounds(recipe.signal, space.channels)
        if recipe.signal.reference == "median":
            scratch = space.array(space.channels)
            self._on_samples.append(
                cleaning.subtract_median.bind(space.clock, bounds, self.usable, scratch, space.signal)
            )
            return
        spans = np.column_stack([bounds[:-1] // LANES, -(-bounds[1:] // LANES)]) * LANES
        members, weights = (
            space.array(len(spans), int(np.ptp(spans, axis=1).max()), dtype=space.dtype) for _ in "mw"
        )
        for array, (start, stop) in enumerate(pairwise(bounds)):
            members[array, start - spans[array, 0] : stop - spans[array, 0]] = 1
        reference = spans, members, weights, space.state(len(spans))
        self._lasting.append(weights)
        self._on_samples.append(cleaning.subtract_average.bind(space.clock, *reference, space.signal))
        self._reweigh.append(quality.reweigh.bind(self.flags, self.table, self._memory, *reference))
        self._spread_reference()

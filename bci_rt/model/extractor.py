"""The front of the pipeline: from raw samples, through the guard, reference and notches, to the features."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import Rows
from bci_rt.dsp import design, filters
from bci_rt.dsp.guard import tap
from bci_rt.dsp.intake import Intake
from bci_rt.dsp.program import AnyCall, Program
from bci_rt.dsp.quality import GOOD
from bci_rt.dsp.rewind import bind_rewind
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.features.base import FeatureStage
from bci_rt.model.channels import ChannelStats
from bci_rt.model.guard import Guard, failures_in, hold_for_failure
from bci_rt.model.matching import match_channels
from bci_rt.recording import Layout
from bci_rt.settings import Recipe

_NOTCH_WARMUP_S = 0.5


class Extractor:
    """The kernels up to the features, bound for one layout. Training and live runs share them."""

    def __init__(self, recipe: Recipe, channel_stats: ChannelStats, layout: Layout) -> None:
        self.match = match_channels(channel_stats.layout, layout)
        self.columns = self.match.columns
        rate_hz = channel_stats.layout.rate_hz
        notches = design.notches(channel_stats.mains_hz, recipe.signal.notches, rate_hz)
        single = not len(notches) and all(feature.single_precision for feature in recipe.features.values())
        dtype = np.float32 if single else np.float64
        self.space = space = Workspace(rate_hz, recipe.step(rate_hz), len(self.columns), dtype)
        space.averaged_start = recipe.signal.baseline_s > 0
        scale = [layout.scale[column] if layout.scale else 1.0 for column in self.columns]
        self.identity = (
            recipe.step_ms,
            recipe.signal,
            list(recipe.features.items()),
            rate_hz,
            channel_stats.mains_hz,
            self.columns,
            scale,
        )
        """Extractors for which this is equal keep the same state."""

        self._calibrated = (channel_stats.verdicts == GOOD) & ~np.isin(self.columns, self.match.unsure)
        self.excluded: frozenset[int] = frozenset()
        """The layout's columns that are being left out on request."""

        self.guard = guard = Guard(space, recipe.signal, channel_stats, np.array(scale))
        sample_filters = list(guard.before_filters)
        rewound: list[list[Array]] = []  # for each filter, the states that the start of a hold puts back
        if len(notches):
            first_state = len(space.states)
            sample_filters.append(filters.bind_sections(space, notches, space.signal, space.signal))
            rewound.append(space.states[first_state:])
        self.features: dict[str, FeatureStage] = {}
        for name in recipe.features:
            first_state = len(space.states)
            self.features[name] = self._build(name, recipe, channel_stats)
            if self.features[name].rewinds:
                rewound.append(space.states[first_state:])
        rewinds = [call for own in rewound for call in bind_rewind(space, own)] if recipe.signal.guard else []
        stages = self.features.values()
        sample_filters += [call for stage in stages for call in stage.on_samples]
        step_filters = [guard.follow_levels, *(call for stage in stages for call in stage.on_step)]

        for plugin in space.plugins:
            plugin.on_failure = partial(hold_for_failure, guard.flags)

        self.rows: Rows = tuple((name, row) for name, stage in self.features.items() for row in stage.rows)
        self.keeps_offset = np.array([stage.keeps_offset for stage in stages for _ in stage.rows])
        self.values = space.array(len(self.rows), space.width)
        """The newest step's features, as rows × channels, padded. NaN where they do not count."""
        parts = np.split(self.values, np.cumsum([len(stage.rows) for stage in stages])[:-1])
        taps = [
            tap.bind(guard.flags, guard.usable, stage.out, part)
            for stage, part in zip(stages, parts, strict=True)
        ]

        notch_warmup_s = _NOTCH_WARMUP_S if len(notches) else 0.0
        self.warmup_s = warmup_s = max(notch_warmup_s, *(stage.warmup_s for stage in stages))
        # One step more, because a slow feature's high-pass starts on the step that ends its warm-up.
        warmup_steps = math.ceil(warmup_s / space.step_s) + (warmup_s > 0)
        self._on_samples = [*guard.on_samples, *sample_filters]
        self._on_step = [*guard.bind_step(warmup_steps), *step_filters, *taps, *rewinds]
        self._filters = [*sample_filters, *step_filters, *rewinds]
        if self.match.unsure:
            self.leave_out(frozenset())

    def program(self, on_step: Sequence[AnyCall], output: Floats, states: Sequence[Array] = ()) -> Program:
        """All of this, followed at each step by `on_step`, whose `states` a restart clears too."""
        on_step = [*self._on_step, *on_step]
        intake = Intake(self.space, self.columns, self.guard.bind_admit)
        return Program(self.space, intake, self._on_samples, on_step, output, states, self._filters)

    def leave_out(self, columns: frozenset[int]) -> None:
        """Exclude just these columns from the reference and the features."""
        self.excluded = columns
        self.guard.want(self._calibrated & ~np.isin(self.columns, list(columns)))

    def warnings(self) -> dict[str, str]:
        """What is lastingly wrong, by kind."""
        labels = {"labels": self.match.warning} if self.match.warning else {}
        return labels | self.guard.warnings() | failures_in(self.space)

    def restart(self) -> None:
        """Start the filters afresh."""
        self.space.restart()
        self.guard.restart()

    def take_over(self, old: "Extractor") -> None:
        """Carry on from an extractor of the same identity."""
        self.space.clock[:] = old.space.clock
        for ours, theirs in zip(self.space.states, old.space.states, strict=True):
            ours[...] = theirs
        for our_plugin, their_plugin in zip(self.space.plugins, old.space.plugins, strict=True):
            our_plugin.stage = their_plugin.stage
        self.guard.take_over(old.guard)

    def _build(self, name: str, recipe: Recipe, channel_stats: ChannelStats) -> FeatureStage:
        try:
            return recipe.features[name].build(self.space, channel_stats.thresholds.get(name))
        except InputError as error:
            raise InputError(f"features.{name}: {error}") from None

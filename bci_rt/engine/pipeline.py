"""Samples in, decoded rows out, in one compiled call a block."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.decoders.base import DecoderStage, Fitted
from bci_rt.dsp import quality
from bci_rt.dsp.kernel import Call
from bci_rt.dsp.workspace import SAMPLE, Workspace
from bci_rt.engine.calibration import EXCLUDED, QUALITIES, Calibration
from bci_rt.engine.channels import find_column
from bci_rt.engine.config import Config
from bci_rt.engine.front import Front
from bci_rt.engine.recipe import Recipe
from bci_rt.errors import InputError
from bci_rt.messages.monitor import Quality
from bci_rt.recording import Layout

_REZERO_AFTER_S = 1.5


def z_limit(recipe: Recipe) -> float:
    """How many standard deviations from its mean a feature may go."""
    return 8.0 if recipe.signal.guard else 100.0


class Pipeline:
    """Cleaning, features and decoder, with their state. `Model.pipeline` makes one."""

    def __init__(
        self,
        recipe: Recipe,
        calibration: Calibration,
        layout: Layout,
        exclude: Iterable[str | int],
        decoding: tuple[Floats, Fitted] | None,
    ) -> None:
        self.front = front = Front(recipe, calibration, layout)
        self.layout, self.step, self.step_s = layout, front.space.step, front.space.step_s
        self.channels = tuple(layout.labels[column] for column in front.columns)
        self.columns = ("sample", *(recipe.decoder.columns(decoding[1].dims) if decoding else ()))
        """What the rows from `push` hold. A `label` is an index into the model's classes, or NaN."""
        self._calibrated, self._excluded = calibration.verdicts, set[int]()
        for channel in exclude:
            if find_column(layout, channel) in front.columns:
                self.exclude(channel)

        self._space = space = Workspace(1 / self.step_s, 1, len(self.channels))
        space.states.append(space.clock)
        self.scaled = space.array(len(front.rows), space.width)
        """The newest step's standardised features, as rows × channels, padded."""
        self.scaling = space.array(len(front.rows), 2, space.width)
        """The live copy of the model's scaling, which adaptation may rewrite."""
        self.decoder = DecoderStage([], space.array(0))
        self._calls: list[Call] = []
        self.append(self._bind_decoder(recipe, *decoding) if decoding else [], self.decoder.out)
        self._width = layout.channels
        self._clock, self._flags = front.space.clock.data, front.flags.data

    @classmethod
    def untrained(cls, config: Config, layout: Layout) -> "Pipeline":
        """One with no decoder, which watches the channels and keeps the filters warm for a model to come."""
        recipe = Recipe.of(config)
        return cls(recipe, Calibration.blank(recipe.signal, layout), layout, config.signal.exclude, None)

    def _bind_decoder(self, recipe: Recipe, scaling: Floats, fitted: Fitted) -> list[Call]:
        front = self.front
        if fitted.rows != front.rows:
            raise InputError("The model's weights do not fit its features. Train it again.")
        self.scaling[..., : len(self.channels)] = scaling
        self.decoder = recipe.decoder.build(self._space, self.scaled, fitted)
        parts = zip(front.features.values(), front.split(self.scaling), front.split(self.scaled), strict=True)
        space, shared, calls = self._space, (front.space.clock, front.flags, front.usable), []
        for stage, by, z in parts:
            if stage.keeps_offset and recipe.signal.guard:
                patience, books = space.steps_in(_REZERO_AFTER_S), space.state(2, *z.shape)
                calls.append(quality.rezero.bind(front.flags, space.clock, patience, by, books, stage.out))
            calls.append(quality.standardise.bind(*shared, stage.out, by, z_limit(recipe), z))
        return [*calls, *self.decoder.on_step]

    def append(self, calls: list[Call], out: Floats, *states: Floats) -> None:
        """Run these kernels too at each step, report what they leave in `out`, and restart their `states`."""
        front, space, output = self.front, self._space, self._space.array(len(self.columns))
        self._calls += calls
        space.states += states
        report = quality.report.bind(front.space.clock, front.flags, space.clock, out, output)
        self._program = front.program([*self._calls, report], output, space.states)
        self._run = self._program.run

    def push(self, block: Array) -> Floats:
        """Take samples × channels, and return one row of `columns` for each step completed."""
        try:
            _, width = block.shape
        except (AttributeError, ValueError):
            width = None
        return self._run(block if width == self._width else self._as_block(block))

    def _as_block(self, samples: object) -> Floats:
        block = np.asarray(samples, np.float64)
        if block.size and block.shape[1:] != (self._width,):
            raise InputError(
                f"The block's shape is {block.shape}, but it must be samples × {self._width} channels."
            )
        return block.reshape(-1, self._width)

    @property
    def sample(self) -> int:
        """Samples consumed."""
        return self._clock[SAMPLE]

    @property
    def due(self) -> int:
        """Samples that the current step still lacks."""
        return self.step - self._clock[SAMPLE] % self.step

    @property
    def warm(self) -> bool:
        """Whether the newest row is fit to use: the filters have settled, and the step was not suspect."""
        return self._flags[quality.WARM] != 0

    @property
    def suspect(self) -> bool:
        """Whether the newest step held an artefact. The filters then start afresh by themselves."""
        return self._flags[quality.SUSPECT] != 0

    @property
    def delays_s(self) -> dict[str, float]:
        """How far each feature lags the signal."""
        return {name: stage.delay_s for name, stage in self.front.features.items()}

    @property
    def quality_changes(self) -> int:
        """Goes up whenever `quality` changes."""
        return self._flags[quality.CHANGES]

    @property
    def quality(self) -> list[Quality]:
        """The condition of each of `channels`."""
        live = self.front.table[quality.VERDICT, : len(self.channels)].astype(np.int64)
        verdicts = np.where(self._calibrated == quality.GOOD, live, self._calibrated)
        verdicts[list(self._excluded)] = EXCLUDED
        return cast(list[Quality], [QUALITIES[verdict] for verdict in verdicts.tolist()])

    def restart(self) -> None:
        """Start the filters and the decoder afresh, as after a gap in the signal."""
        self.front.space.restart()
        self._space.restart()
        self.front.flags[quality.WARM] = 0

    def exclude(self, channel: str | int, excluded: bool = True) -> str:
        """Leave a channel out of the reference and the decoder, or take it back. Returns its name."""
        column = find_column(self.layout, channel)
        name = self.layout.labels[column]
        if column not in self.front.columns:
            raise InputError(f"Channel {name!r} is not being decoded. Choose one that is.")
        index = self.front.columns.index(column)
        if not excluded and self._calibrated[index] != quality.GOOD:
            raise InputError(f"The model was trained without channel {name!r}. Train a new one to use it.")
        (self._excluded.add if excluded else self._excluded.discard)(index)
        self.front.want(index, not excluded)
        return name

    def take_over(self, old: "Pipeline") -> None:
        """Carry on from another pipeline on the same signal, with its count, exclusions and filter state.

        Where the features or the cleaning differ, the filters warm up anew. The decoder always starts afresh.
        """
        self.restart()
        if self.front.identity == old.front.identity:
            self.front.take_over(old.front)
        self._clock[SAMPLE] = old.sample
        self._flags[quality.CHANGES] = old.quality_changes + 1
        gone = {old.front.columns[index] for index in old._excluded}
        self._excluded = {index for index, column in enumerate(self.front.columns) if column in gone}
        wanted = self._calibrated == quality.GOOD
        wanted[list(self._excluded)] = False
        self.front.table[quality.WANTED, : len(wanted)] = wanted

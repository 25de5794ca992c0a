"""Samples in, decoded rows out, in one compiled call a block."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.dsp import baseline, guard, quality, scaling
from bci_rt.dsp.program import AnyCall
from bci_rt.dsp.workspace import SAMPLE
from bci_rt.errors import InputError
from bci_rt.messages.monitor import Quality
from bci_rt.model.channels import EXCLUDED, QUALITIES, ChannelStats
from bci_rt.model.extractor import Extractor
from bci_rt.model.guard import failures_in, held_shares
from bci_rt.model.readout import Readout, Trained
from bci_rt.recording import ACTIVE, RESTING, Change, Layout, Recording, find_channel
from bci_rt.settings import Config, Recipe


class Pipeline:
    """Cleaning, features and decoder, with their state. `Model.pipeline` makes one."""

    def __init__(
        self,
        recipe: Recipe,
        channel_stats: ChannelStats,
        layout: Layout,
        trained: Trained | None = None,
        steer: bool = False,
    ) -> None:
        self.extractor = extractor = Extractor(recipe, channel_stats, layout)
        trained = trained or Trained(np.zeros((len(extractor.rows), 2, len(extractor.columns))))
        fitted = trained.fitted
        if fitted and fitted.rows != extractor.rows:
            raise InputError("The model's weights do not fit its features. Train it again.")
        self.layout = layout
        self.step = extractor.space.step
        self.step_s = extractor.space.step_s
        labels = layout.labels
        self.channels = tuple(labels[column] for column in extractor.columns)
        self._calibrated = channel_stats.verdicts
        features = extractor.values, extractor.keeps_offset, extractor.guard.flags
        self._readout = Readout(recipe, self.step_s, *features, trained)
        self.standardiser = self._readout.standardiser
        self.scaled = self.standardiser.z
        """The newest step's standardised features, as rows × channels, padded."""
        self.scaling = self.standardiser.scaling
        self.decoder = self._readout.decoder
        self.control = self._readout.control
        self._last_columns = self.control.columns(steer)
        self.columns = (
            "sample",
            *(recipe.decoder.columns(fitted.dims) if fitted else ()),
            *self._last_columns,
        )
        """What the rows from `push` hold. A `label` is an index into the model's classes, or NaN."""
        self.plugins = [call.supervisor for call in (*extractor.space.plugins, *self._readout.space.plugins)]
        for index, plugin in enumerate(self.plugins):
            if any(plugin.name == earlier.name for earlier in self.plugins[:index]):
                plugin.name += f" (stage {index + 1})"
        self._watchers: list[Callable[[], None]] = []
        self.append([], self.control.output)
        self._width = layout.channels
        self._clock = extractor.space.clock.data
        self._flags = extractor.guard.flags.data
        self._outcome = self.standardiser.outcome.data
        self._counters = self.standardiser.counters.data

    @classmethod
    def untrained(cls, config: Config, layout: Layout) -> "Pipeline":
        """One with no decoder, which watches the channels and keeps the filters warm for a model to come."""
        recipe = Recipe.of(config)
        return cls(recipe, ChannelStats.blank(recipe.signal, layout), layout)

    def append(self, calls: Iterable[AnyCall], out: Floats, *states: Floats) -> None:
        """Run these kernels too at each step, report what they leave in `out`, and restart their `states`."""
        readout = self._readout
        readout.calls += calls
        readout.space.states += states
        on_step, row = readout.bind(
            self.extractor.space.clock[SAMPLE:], out, len(self.decoder.out), len(self._last_columns)
        )
        self._program = self.extractor.program(on_step, row, readout.space.states)
        self._run: Callable[[Array], Floats] = self._program.run

    def push(self, block: Array) -> Floats:
        """Take samples × channels, and return one row of `columns` for each step completed."""
        try:
            _, width = block.shape
        except (AttributeError, ValueError):
            width = None
        return self._run(block if width == self._width else self._as_block(block))

    def watch(self, watcher: Callable[[], None]) -> None:
        """From now on, call this after each usable step at which the subject is at work."""
        self._watchers.append(watcher)
        self._run = self._run_watched

    def _run_watched(self, block: Array) -> Floats:
        batches = []
        for piece in np.split(block, range(self.due, len(block), self.step)):
            rows = self._program.run(piece)
            batches.append(rows)
            if len(rows) and self.warm and self.at_work:
                for watcher in self._watchers:
                    watcher()
        return np.concatenate(batches)

    def follow(self, recording: Recording) -> Iterator[Floats]:
        """The rows of a whole recording, in batches, with its session's gaps, exclusions and rests."""
        own = self.extractor.excluded
        for item in recording.interleaved(recording.changes):
            if not isinstance(item, Change):
                yield self.push(item)
                continue
            if item.gap:
                self.restart()
            if own | item.excluded != self.extractor.excluded:
                self.extractor.leave_out(own | item.excluded)
            self.set_activity(item.activity)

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
        """Whether the newest row is fit to use: the filters have settled, and the step was not held."""
        return self._flags[guard.WARM] != 0

    @property
    def finding_offsets(self) -> bool:
        """Whether it is not yet warm because the electrodes' offsets have moved."""
        return self._counters[baseline.FINDING_STEPS] != 0

    @property
    def suspect(self) -> bool:
        """Whether the newest step was held, because the signal was unusable."""
        return self._flags[guard.CAUSE] != guard.NOT_HELD

    @property
    def cause(self) -> int:
        """Why the newest step was held, as a key of `CAUSES`; 0 if it was not."""
        return self._flags[guard.CAUSE]

    @property
    def resting(self) -> bool:
        """Set this while the subject is known to be at rest, so that baselines may be taken."""
        return self._counters[baseline.ACTIVITY] == RESTING

    @resting.setter
    def resting(self, resting: bool) -> None:
        self.set_activity(RESTING if resting else ACTIVE)

    @property
    def at_work(self) -> bool:
        """Whether the subject is neither at rest nor away from the task."""
        return self._counters[baseline.ACTIVITY] == ACTIVE

    def set_activity(self, activity: int) -> None:
        """Say what the subject is doing. While they are away from the task, the baselines stand."""
        self._counters[baseline.ACTIVITY] = activity

    def warnings(self) -> dict[str, str]:
        """What is lastingly wrong, by kind."""
        return self.extractor.warnings() | failures_in(self._readout.space)

    def held(self) -> dict[str, Any]:
        """The `share` of the steps so far that were held, and that of each of the `causes`."""
        return held_shares(self._readout.tally)

    @property
    def delays_s(self) -> dict[str, float]:
        """How far each feature lags the signal."""
        return {name: stage.delay_s for name, stage in self.extractor.features.items()}

    @property
    def quality_changes(self) -> int:
        """Goes up whenever `quality` changes."""
        return self._flags[guard.CHANGES] + self._outcome[scaling.SILENCES]

    @property
    def quality(self) -> list[Quality]:
        """The condition of each of `channels`."""
        silent = self.standardiser.silent[: len(self.channels)]
        live = np.where(silent, quality.FLAT, self.extractor.guard.verdicts)
        verdicts = np.where(self._calibrated == quality.GOOD, live, self._calibrated)
        verdicts[np.isin(self.extractor.columns, list(self.extractor.excluded))] = EXCLUDED
        return cast(list[Quality], [QUALITIES[verdict] for verdict in verdicts.tolist()])

    def restart(self) -> None:
        """Start the filters and the decoder afresh, as after a gap in the signal."""
        self.extractor.restart()
        self._readout.restart()

    def exclude(self, channel: str | int, excluded: bool = True) -> str:
        """Leave a channel out of the reference and the decoder, or take it back. Returns its name."""
        column = find_channel(self.layout.labels, channel)
        name = self.layout.labels[column]
        if column not in self.extractor.columns:
            raise InputError(f"Channel {name!r} is not being decoded. Choose one that is.")
        if not (excluded or self.knows(column)):
            raise InputError(f"The model was trained without channel {name!r}. Train a new one to use it.")
        others = self.extractor.excluded - {column}
        self.extractor.leave_out(others | {column} if excluded else others)
        return name

    def knows(self, column: int) -> bool:
        """Whether the model was trained with this column of the layout."""
        columns = self.extractor.columns
        return column in columns and self._calibrated[columns.index(column)] == quality.GOOD

    def take_over(self, old: "Pipeline") -> None:
        """Carry on from another pipeline on the same signal, with its count, exclusions and filter state.

        Where the features or the cleaning differ, the filters warm up anew. The decoder always starts afresh.
        """
        self.restart()
        if self.extractor.identity == old.extractor.identity:
            self.extractor.take_over(old.extractor)
        self._clock[SAMPLE] = old.sample
        self._flags[guard.CHANGES] = old.quality_changes
        self.extractor.leave_out(old.extractor.excluded)

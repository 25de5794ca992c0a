"""Running a recording through the live kernels. Of one that still grows, only what is new need be run."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy

from bci_rt.arrays import Array, Bools, Ints
from bci_rt.dsp.scaling import store_step
from bci_rt.model.channels import ChannelStats, measure_channels, surveyed_spans
from bci_rt.model.extractor import Extractor
from bci_rt.recording import ACTIVE, Change, Layout, Recording
from bci_rt.settings import Recipe
from bci_rt.training.calibration import RUN_IN_S, counted_steps, runs_of, steps_within

_LARGEST_FEATURE = 1e30
"""Beyond single precision a value is an artefact, and is left out like one."""
_GROWTH = 1.5


class Extraction:
    """The features of some of one recording's steps, with the state of the filters after the last."""

    def __init__(self, recipe: Recipe, channel_stats: ChannelStats, layout: Layout) -> None:
        self.extractor = extractor = Extractor(recipe, channel_stats, layout)
        self._made_with = recipe, layout
        self._channel_stats = channel_stats
        output = extractor.space.array(extractor.values.size + 1)
        store = store_step.bind(extractor.values.reshape(-1), extractor.guard.flags, output)
        self._program = extractor.program([store], output)
        self._values = np.empty((0, len(extractor.rows), len(extractor.columns)), np.float32)
        self._facts = np.empty((0, 3), np.int64)
        """For each step its cause, its activity and whether it is a restart."""
        self._done = 0
        self._kept: Bools | None = np.empty(0, bool)
        """Which of the recording's steps were run, up to the last. None if a run broke off."""
        self._changes: list[Change] = []
        self._gap = True
        self.warnings: dict[str, str] = {}
        """What was lastingly wrong at some time, by kind."""

    def columns(self) -> tuple[Array, Ints, Ints, Bools]:
        """The `values`, `causes`, `activity` and `restarts` of `Steps`, for all that have been run."""
        causes, activity, restarts = self._facts[: self._done].T
        return self._values[: self._done], causes.copy(), activity.copy(), restarts.astype(bool)

    def made_with(self, recipe: Recipe, channel_stats: ChannelStats, layout: Layout) -> bool:
        return self._made_with == (recipe, layout) and self._channel_stats.same_as(channel_stats)

    def kept_steps(self, recording: Recording) -> Bools:
        """For each step, whether it is run: those that count and those around them, unless discarded."""
        space = self.extractor.space
        margin = space.steps_in(RUN_IN_S + self.extractor.warmup_s)
        near = scipy.ndimage.maximum_filter1d(counted_steps(recording, space.step), 2 * margin + 1)
        return np.asarray(near & ~steps_within(recording.discarded, recording.samples, space.step))

    def leads_to(self, recording: Recording) -> bool:
        """Whether a run of this recording would begin just as the runs so far did."""
        if self._kept is None:
            return False
        stop = len(self._kept) * self.extractor.space.step
        same_changes = self._changes == [change for change in recording.changes if change.sample <= stop]
        return same_changes and np.array_equal(self.kept_steps(recording)[: len(self._kept)], self._kept)

    def run(self, recording: Recording) -> Iterator[int]:
        """Run those of the kept steps that have not been, yielding how many are done."""
        assert self._kept is not None
        kept = self.kept_steps(recording)
        step = self.extractor.space.step
        first = len(self._kept)
        self._kept = None
        self._make_room(int(kept.sum()))
        stop = first
        for run in runs_of(kept[first:]):
            self._gap |= run.start > 0
            stop = first + run.stop
            changes = recording.changes[len(self._changes) :]
            for item in recording.interleaved(changes, (first + run.start) * step, stop * step):
                if isinstance(item, Change):
                    self._take_change(item)
                else:
                    self._take_samples(item)
                    yield self._done
        self._kept = kept[:stop]

    def _make_room(self, steps: int) -> None:
        if steps > len(self._values):
            room = max(steps, round(_GROWTH * len(self._values)))
            self._values = _lengthened(self._values, room)
            self._facts = _lengthened(self._facts, room)

    def _take_change(self, change: Change) -> None:
        self._changes.append(change)
        self._gap |= change.gap
        if change.excluded != self.extractor.excluded:
            self.extractor.leave_out(change.excluded)

    def _take_samples(self, samples: Array) -> None:
        extractor = self.extractor
        if self._gap:
            extractor.restart()
            self._facts[self._done, 2] = True
            self._gap = False
        rows = self._program.run(samples)
        steps = slice(self._done, self._done + len(rows))
        features = rows[:, :-1].reshape(-1, *extractor.values.shape)[..., : len(extractor.columns)]
        self._values[steps] = np.where(abs(features) < _LARGEST_FEATURE, features, np.nan)
        self._facts[steps, 0] = rows[:, -1]
        self._facts[steps, 1] = self._changes[-1].activity if self._changes else ACTIVE
        self._done = steps.stop
        self.warnings = extractor.warnings() | self.warnings


def _lengthened(array: Array, length: int) -> Array:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


class HeadStart:
    """The work done on one recording while it grew. It is used only as far as it is what a fit would do."""

    def __init__(self) -> None:
        self._survey: tuple[object, ChannelStats] | None = None
        self._extractions: deque[Extraction] = deque(maxlen=2)
        """For the new model, and for the one that it is compared with."""

    def measure_channels(
        self,
        recipe: Recipe,
        recordings: Sequence[Recording],
        exclude: Iterable[str | int] = (),
        layout: Layout | None = None,
    ) -> ChannelStats:
        (recording,) = recordings
        exclude = tuple(exclude)
        excluded = recording.changes[-1].excluded if recording.changes else frozenset()
        grounds = recipe, exclude, layout, recording.layout, excluded, surveyed_spans(recording)
        if self._survey is None or self._survey[0] != grounds:
            self._survey = grounds, measure_channels(recipe, recordings, exclude, layout)
        return self._survey[1]

    def extraction(self, recipe: Recipe, channel_stats: ChannelStats, recording: Recording) -> Extraction:
        """One that can be carried on with this recording, or else a new one."""
        for each in self._extractions:
            if each.made_with(recipe, channel_stats, recording.layout) and each.leads_to(recording):
                self._extractions.remove(each)
                break
        else:
            each = Extraction(recipe, channel_stats, recording.layout)
        self._extractions.append(each)
        return each

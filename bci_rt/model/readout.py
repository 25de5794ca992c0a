"""From features to a decoded row, live or from stored steps: the only code that standardises and decodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.decoders.base import DecoderStage, Fitted
from bci_rt.dsp import guard, scaling
from bci_rt.dsp.intake import Intake
from bci_rt.dsp.program import AnyCall, Program
from bci_rt.dsp.workspace import Workspace
from bci_rt.model.control import ClickDecoder, Control, Steering
from bci_rt.model.correction import Correction
from bci_rt.model.guard import check_failures, hold_for_failure
from bci_rt.model.standardiser import FeatureStats, Standardiser
from bci_rt.settings import Recipe

_PIECE_VALUES = 2**17
"""So many stay in the cache."""
_FACTS = 3


class Trained(NamedTuple):
    """What a model has learnt. With no decoder, the features are only standardised."""

    scaling: Floats
    stats: FeatureStats = FeatureStats()
    fitted: Fitted | None = None
    steering: Steering | None = None
    click: ClickDecoder | None = None
    correction: Correction | None = None


class Readout:
    """The kernels from a step's features to its row."""

    def __init__(
        self,
        recipe: Recipe,
        step_s: float,
        values: Floats,
        keeps_offset: Bools,
        flags: Ints,
        trained: Trained,
    ) -> None:
        self.space = space = Workspace(1 / step_s, 1, trained.scaling.shape[2])
        space.states.append(space.clock)
        offsets = keeps_offset & (trained.fitted is not None)
        self.standardiser = Standardiser(
            space, recipe.signal, values, offsets, trained.scaling, trained.stats
        )
        self.decoder = DecoderStage([], space.array(0))
        if trained.fitted:
            self.decoder = recipe.decoder.build(space, self.standardiser.z, trained.fitted)
        fitted = trained.fitted or Fitted({}, (), 0, ())
        self.control = Control(space, self.standardiser.z, recipe.decoder, self.decoder, fitted)
        if trained.correction:
            self.control.add_correction(trained.correction)
        if trained.steering:
            self.control.add_steering(trained.steering)
        if trained.click:
            self.control.add_click(trained.click)
        for plugin in space.plugins:
            plugin.on_failure = partial(hold_for_failure, flags)
        self.calls = [*self.standardiser.calls, *self.decoder.on_step, *self.control.calls]
        self.tally = space.array(guard.CAUSE_COUNT, dtype=np.int64)
        self._flags = flags
        self._classifies = recipe.decoder.classifies

    def bind(self, first: Ints, output: Floats, decoded: int, last: int) -> tuple[list[AnyCall], Floats]:
        """A step's calls, and their row: `first[0]`, `decoded` values of `output`, and `last` of control."""
        row = self.space.array(1 + decoded + last)
        findings = self.standardiser.outcome, self.standardiser.counters, self._classifies
        results = self._flags, self.tally, self.space.clock, row[: 1 + decoded]
        conclude = scaling.conclude.bind(*findings, output, first, *results)
        return [*self.calls, conclude, *self.control.bind(self._flags, output, row[1 + decoded :])], row

    def restart(self) -> None:
        self.space.restart()
        self.standardiser.note_break()


@dataclass(frozen=True)
class Steps:
    """Features that an extractor gave earlier, and what was known of each step."""

    recipe: Recipe
    step_s: float
    values: Array
    """Steps × rows × channels in float32, NaN where the decoder would be given nothing."""
    keeps_offset: Bools
    """For each row, whether an electrode's offset passes into it."""
    causes: Ints
    """Why the guard held each step; 0 where it did not."""
    activity: Ints
    restarts: Bools
    """Whether a step does not follow on from the one before."""

    def run(self, trained: Trained, steps: slice = slice(None)) -> Iterator[Floats]:
        """Rows of why a step was held, its output and any tuned drive, from a fresh start, in batches.

        With no decoder, the output is the standard scores, padded.
        """
        return self._run(trained, steps, with_output=True)

    def refusals(self, scaling: Floats) -> Ints:
        """Why each step would be held under this scaling, or 0."""
        rows = np.concatenate(list(self._run(Trained(scaling), slice(None), with_output=False)))
        return rows[:, 0].astype(np.int64)

    def _run(self, trained: Trained, steps: slice, with_output: bool) -> Iterator[Floats]:
        rows, channels = self.values.shape[1:]
        feed = Workspace(1 / self.step_s, 1, channels)
        size = rows * feed.width
        feed.signal = feed.array(1, size + _FACTS)
        values = feed.signal[0, :size].reshape(rows, feed.width)
        flags = feed.array(guard.FLAG_COUNT, dtype=np.int64)
        readout = Readout(self.recipe, self.step_s, values, self.keeps_offset, flags, trained)
        decoded = readout.control.output if trained.fitted else readout.standardiser.z.reshape(-1)
        decoded = decoded if with_output else decoded[:0]
        calls, row = readout.bind(flags[guard.CAUSE :], decoded, len(decoded), 0)
        recall = scaling.recall_step.bind(feed.signal[0, size:], flags, readout.standardiser.counters)
        program = Program(feed, Intake(feed, range(size + _FACTS)), [], [recall, *calls], row)
        start, stop, _ = steps.indices(len(self.values))
        cuts = {
            *range(start, stop, _PIECE_VALUES // size + 1),
            *(start + np.flatnonzero(self.restarts[steps])),
        }
        for first, last in pairwise([*sorted(cuts), stop]):
            if self.restarts[first]:
                readout.restart()
            yield program.run(self._block(slice(first, last), feed.width))
        check_failures(readout.space, int(readout.tally[guard.FAILED]), stop - start)

    def _block(self, steps: slice, width: int) -> Array:
        """Each step's features padded to `width`, and then whether it was warm, its cause and activity."""
        values = self.values[steps]
        count, rows, channels = values.shape
        block = np.empty((count, rows * width + _FACTS), values.dtype)
        padded = block[:, :-_FACTS].reshape(count, rows, width)
        padded[..., :channels] = values
        padded[..., channels:] = np.nan
        block[:, -_FACTS:] = np.column_stack([warm_steps(values), self.causes[steps], self.activity[steps]])
        return block


def warm_steps(values: Array) -> Bools:
    """For steps × rows × channels of features, whether the decoder would be given any."""
    return np.asarray(~np.isnan(values[:, 0]).all(axis=1))

"""Which steps a class decoder may learn from: the same window after each cue as in training."""

from typing import NamedTuple

from bci_rt.arrays import Floats
from bci_rt.decoders.base import ClassDecoder
from bci_rt.engine.pipeline import Pipeline
from bci_rt.messages.state import State

_MOST_KEPT = 128
"""A longer window is thinned to this many steps."""


class Trial(NamedTuple):
    """A cued class, as an index into the model's, and its standardised features."""

    label: int
    steps: list[Floats]
    """Each is rows × channels."""


class Windows:
    """Collects each trial's window. One that a break has cut into is dropped."""

    def __init__(self, decoder: ClassDecoder, classes: tuple[str, ...], pipeline: Pipeline) -> None:
        self._classes, self._step, self._step_s = classes, pipeline.step, pipeline.step_s
        self._scaled = pipeline.scaled[:, : len(pipeline.channels)]
        first = round(decoder.offset_s / pipeline.step_s)
        self._span = range(max(0, first), first + decoder.window_steps(pipeline.step_s))
        self._every = len(self._span) // _MOST_KEPT + 1
        self._kept: list[Floats] = []
        self._expected: tuple[int, int, str | None] | None = None
        self._whole: Trial | None = None
        self.inside = False
        """Whether the last step lay within a window."""

    def follow(self, state: State, cued_s: float | None) -> Trial | None:
        """Take a step. Returns a trial once it is over, so that its label cannot help to decide it."""
        label = state.task.label
        since = round(cued_s / self._step_s) if cued_s is not None and label in self._classes else -1
        over = None
        if since <= 0:
            over, self._whole = self._whole, None
        self.inside = since in self._span
        if self.inside and (since == self._span[0] or self._expected == (state.sample, since, label)):
            self._expected = state.sample + self._step, since + 1, label
            self._keep(since - self._span[0], self._classes.index(label))
        return over

    def _keep(self, index: int, label: int) -> None:
        if index == 0:
            self._kept = []
        if index % self._every == 0:
            self._kept.append(self._scaled.copy())
        if index == len(self._span) - 1:
            self._whole = Trial(label, self._kept)

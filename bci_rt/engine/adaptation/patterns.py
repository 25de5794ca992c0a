"""CSP's class covariances, kept up to date, and the filters that follow from them.

Solving every contrast again would take from a tenth of a second to minutes. So the work is a coroutine that
does one small piece a step, and improves the filters that it has.
"""

from collections import deque
from collections.abc import Generator, Iterator
from itertools import cycle, product
from typing import NamedTuple

import numpy as np
import scipy

from bci_rt.arrays import Floats
from bci_rt.decoders.base import ClassDecoder
from bci_rt.decoders.csp import Csp, on_z
from bci_rt.dsp.classes import LEAST_POWER
from bci_rt.dsp.design import rate_of
from bci_rt.messages.state import State
from bci_rt.model.model import Model
from bci_rt.model.pipeline import Pipeline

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
        self._classes = classes
        self._step = pipeline.step
        self._step_s = pipeline.step_s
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
            over = self._whole
            self._whole = None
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


_PIECE_VALUES = 2**16
"""How much of the covariances one step may read."""
_SWEEPS = 8
"""How often each contrast is improved after the last trial, before the work rests."""
_MOST_WAITING = 4


class Patterns:
    """Rewrites the live filters of a CSP decoder. Its discriminants stay as trained."""

    def __init__(self, decoder: Csp, half_life_s: float, model: Model, pipeline: Pipeline) -> None:
        self._decoder = decoder
        self._live = pipeline.decoder.live
        fitted = model.fitted
        classes = len(model.classes)
        rows = len(model.rows)
        channels = len(pipeline.channels)
        self.covariances = fitted.take("covariances", classes, rows, channels, channels)
        code = fitted.take("code", classes, None)
        self.filters = fitted.take("filters", code.shape[1], rows, decoder.filter_count(channels), channels)
        self._spread, self._origin = (fitted.take(name, rows, channels) for name in ("spread", "origin"))
        sides = np.stack([code.T > 0, code.T < 0], axis=1)
        self._mixes = sides / np.maximum(1, sides.sum(axis=2, keepdims=True))
        """Contrasts × 2 × classes: what averages each side's covariances."""
        # Each class has only its share of the trials, and must forget that much sooner in them.
        kept = 1 - rate_of(half_life_s / classes, pipeline.step_s)
        self._kept = kept ** decoder.window_steps(pipeline.step_s)
        height = max(1, _PIECE_VALUES // (max(4, classes) * channels))
        self._pieces = [slice(start, start + height) for start in range(0, channels, height)]

        self._problems = list(product(range(code.shape[1]), range(rows)))
        self._bases = {problem: self.filters[problem].T.copy() for problem in self._problems}
        self._levels = np.empty(self.filters.shape[:3])
        for row in range(rows):
            own = self.filters[:, row]
            # Classes × contrasts × filters, and then sides × contrasts × filters.
            powers = [(own @ covariance * own).sum(axis=2) for covariance in self.covariances[:, row]]
            self._levels[:, row] = _level(np.einsum("csk,kcf->scf", self._mixes, np.array(powers)))
        self._waiting: deque[Trial] = deque(maxlen=_MOST_WAITING)
        self._work = self._run()

    def learn(self, trial: Trial | None) -> None:
        """Do one step's share of the work, and queue a trial if one has ended."""
        if trial:
            self._waiting.append(trial)
        next(self._work)

    def _run(self) -> Iterator[None]:
        problems = cycle(self._problems)
        owed = 0
        while True:
            if self._waiting:
                yield from self._absorb(self._waiting.popleft())
                owed = _SWEEPS * len(self._problems)
            if owed:
                owed -= 1
                yield from self._improve(*next(problems))
            yield

    def _absorb(self, trial: Trial) -> Iterator[None]:
        """Move its class's covariances towards xᵀx / steps, where x is steps × channels, unstandardised."""
        for row, covariance in enumerate(self.covariances[trial.label]):
            x = np.array([step[row] for step in trial.steps])
            yield
            x *= self._spread[row]
            x += self._origin[row]
            yield
            for piece in self._pieces:
                covariance[piece] *= self._kept
                covariance[piece] += (x[:, piece].T * ((1 - self._kept) / len(x))) @ x
                yield

    def _improve(self, contrast: int, row: int) -> Iterator[None]:
        """One round of LOBPCG: solve within the span of the filters, their errors and their last values.

        The filters w (channels each) are the extreme solutions of first · w = value × (first + second) · w,
        where `first` and `second` are the shrunk covariances of the contrast's two sides.
        """
        basis = scipy.linalg.qr(self._bases[contrast, row], mode="economic", check_finite=False)[0]
        plain = yield from self._products(contrast, row, basis)
        levels = self._mixes[contrast] @ self.covariances[:, row].diagonal(axis1=1, axis2=2).mean(axis=1)
        first, second = (self._decoder.shrunk(*side, basis) for side in zip(plain, levels, strict=True))
        both = first + second
        try:
            values, vectors = scipy.linalg.eigh(basis.T @ first, basis.T @ both, check_finite=False)
        except (
            scipy.linalg.LinAlgError
        ):  # A model file may hold what is no covariance. Its filters then stay.
            return
        ends = self._decoder.ends(vectors, levels)
        values = values[ends]
        vectors = vectors[:, ends]
        filters = basis @ vectors
        errors = first @ vectors - both @ vectors * values
        self._bases[contrast, row] = np.hstack([filters, errors, self.filters[contrast, row].T])
        level = _level((plain @ vectors * filters).sum(axis=1))
        self._install(contrast, row, (filters * np.sqrt(self._levels[contrast, row] / level)).T)

    def _products(self, contrast: int, row: int, basis: Floats) -> Generator[None, None, Floats]:
        """Each side's covariance times `basis` (channels × vectors), as 2 × channels × vectors."""
        products = np.empty((2, *basis.shape))
        for piece in self._pieces:
            yield
            part = self.covariances[:, row, piece]
            sides = self._mixes[contrast] @ part.reshape(len(part), -1)
            products[:, piece] = sides.reshape(2, -1, len(basis)) @ basis
        yield
        return products

    def _install(self, contrast: int, row: int, filters: Floats) -> None:
        self.filters[contrast, row] = filters
        gain, drive = on_z(filters[None, None], self._spread[[row]], self._origin[[row]])
        self._live["gain"][row, contrast, :, : filters.shape[1]] = gain
        self._live["drive"][row, contrast] = drive


def _level(powers: Floats) -> Floats:
    """Midway in log power between the sides (axis 0). Keeping it keeps the discriminant centred."""
    return np.asarray(np.sqrt((abs(powers) + LEAST_POWER).prod(axis=0)))

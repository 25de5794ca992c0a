"""The default continuous decoder, whose form cross-validation chooses.

No one linear decoder wins everywhere. This one tries ridge regressions on the features' past and on their
running means, and Kalman filters with plain or extended states. Each variable gets the best blend of the best
of each, and the result is a single linear recursion.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations_with_replacement

import numpy as np
import scipy

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.config.base import Window
from bci_rt.decoders.base import Decoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.folds import inner_folds, row_stride
from bci_rt.decoders.laguerre import Bank
from bci_rt.decoders.projection import Projection
from bci_rt.decoders.ridge import Equations, Ridge
from bci_rt.decoders.state_space import fit_state_space
from bci_rt.decoders.system import System, added, build_system, run_together
from bci_rt.decoders.variables import Variable, Variables, spans_of
from bci_rt.dsp import linear
from bci_rt.dsp.workspace import Workspace

_RUN_IN_S = 5.0
_MOST_REGRESSORS = 2048
_MOST_FILTERS = 4
_LAGS = 10
"""Of the regression on plain lags, which is tried where steps are long."""
_PENALTIES = (0.003, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
_MOST_TAPPED = 24
"""Axes times taps. A larger state costs far more time than it gains."""
_ROWS_PER_TAP = 100
_SHORT_STEP_S = 0.03
_QUARTERS = 4


@dataclass(frozen=True, eq=False)
class _Candidate:
    name: str
    held_out: Floats
    """2 × rows × columns: from the fit that lacked the row's fold and the next, or it and the last."""
    fit: Callable[[], System]


Families = Sequence[Sequence[_Candidate]]
Blend = list[tuple[float, _Candidate]]
"""Candidates with their shares."""


class Auto(Decoder):
    """A linear recursion whose form and regularisation are chosen on the training data."""

    kind: str = "auto"
    variables: Variables = ("position", "velocity", "speed")
    """What to decode."""
    memory_s: Window = 1.0
    """The longest past that the regressions try. Less makes a quicker but noisier cursor."""

    def for_steering(self) -> Decoder:
        return Projection()

    def fit(self, data: TrainingSet) -> Fit:
        search = _Search(data, self.variables)
        families = search.families(self.memory_s)
        everything = np.ones(len(search.truth), bool)
        blends, speed_blend, _ = search.choose(families, lambda both: both.mean(axis=0), everything)
        systems = []
        choices = []
        for (variable, span), blend in zip(search.spans.items(), blends, strict=True):
            columns = np.isin(np.arange(search.truth.shape[1]), np.r_[span])
            systems += [(candidate, share * columns) for share, candidate in blend]
            parts = [each.name if share == 1 else f"{share:.0%} {each.name}" for share, each in blend]
            choices.append(f"{variable} by {' and '.join(parts)}")
        weights = _joined(systems).weights(data.z.shape[1]) | {"speed_blend": speed_blend}
        everywhere = np.full((len(data.z), search.truth.shape[1]), np.nan)
        everywhere[search.steps] = search.nested_output(families)
        return Fit(weights, "; ".join(choices), everywhere)

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        stage = build_system(space, z, fitted, len(self.columns(fitted.dims)))
        spans = spans_of(self.variables, fitted.dims)
        if "speed" not in spans or "velocity" not in spans:
            return stage
        keep, add = fitted.take("speed_blend", 2)
        blend = linear.blend_speed.bind(stage.out[spans["velocity"]], keep, add, stage.out[spans["speed"]])
        return replace(stage, on_step=[*stage.on_step, blend])


def _regression(bank: Bank, equations: Equations, penalty: float) -> System:
    return bank.system(*equations.solve([penalty])[0])


def _joined(choices: Sequence[tuple[_Candidate, Array]]) -> System:
    """The sum of the candidates, each with a share for every column, without the states that none needs."""
    systems = []
    for candidate in dict.fromkeys(candidate for candidate, _ in choices):
        shares = np.sum([shares for other, shares in choices if other is candidate], axis=0)
        systems.append(candidate.fit().mixed(np.diag(shares)))
    return added(systems).pruned()


class _Search:
    """Cross-validates candidates on the same rows and folds.

    Each fit leaves out two neighbouring folds. One of them can then choose what the other is scored on, so
    the score is not that of the luckiest candidate, and it costs no more fits.
    """

    def __init__(self, data: TrainingSet, variables: Sequence[Variable]) -> None:
        self.data = data
        self.spans = spans_of(variables, data.dims)
        usable = np.flatnonzero(data.usable)
        self.stride = row_stride(data.step_s, len(usable), data.flat.shape[1])
        self.steps = usable[:: self.stride]
        self.truth = data.stacked(variables)[self.steps]
        folds = inner_folds(data.usable, data.step_s)
        self.tests = [test[self.steps] for _, test in folds]
        self.splits = [
            (folds[at - 1][0] & folds[at][0], (self.tests[at - 1], self.tests[at]))
            for at in range(len(folds))
        ]
        """The steps of each fit, and the rows of its two folds."""

    def families(self, memory_s: float) -> Families:
        """Regressions on each feature's past, regressions on its running mean, and Kalman filters."""
        features = self.data.flat.shape[1]
        spans = [share * memory_s / self.data.step_s for share in (0.25, 0.5, 1.0)]
        size = min(_MOST_REGRESSORS // features, _MOST_FILTERS)
        banks = [Bank(size, max(size, span)) for span in spans if size > 1]
        if self.stride <= 2 and _LAGS * features <= _MOST_REGRESSORS:
            banks.append(Bank(_LAGS, _LAGS))
        means = [Bank(1, max(1, span)) for span in spans]
        return [list(self._regressions(banks)), list(self._regressions(means)), list(self._kalman_filters())]

    def _regressions(self, banks: Sequence[Bank]) -> Iterator[_Candidate]:
        for bank in dict.fromkeys(banks):
            held_out, whole = self._regress(bank)
            for penalty, output in zip(_PENALTIES, held_out, strict=True):
                form = "over" if bank.size > 1 else "on a mean of"
                name = f"ridge {penalty:g} {form} {bank.span * self.data.step_s:.2g} s"
                yield _Candidate(name, output, partial(_regression, bank, whole, penalty))

    def _regress(self, bank: Bank) -> tuple[Floats, Equations]:
        """Penalties × 2 × rows × columns of held-out output, and the equations of all the rows."""
        folds = [train[self.steps] for train, _ in self.splits]
        ridge = Ridge(bank.regressors(self.data.flat, self.steps), self.truth, folds)
        held_out = np.empty((len(_PENALTIES), 2, *self.truth.shape))
        for keep, (_, pair) in zip(folds, self.splits, strict=True):
            weights, offsets = zip(*ridge.solve(_PENALTIES, keep), strict=True)
            for side, rows in enumerate(pair):
                outputs = ridge.x[rows] @ np.hstack(weights).astype(ridge.x.dtype) + np.hstack(offsets)
                held_out[:, side, rows] = np.hsplit(outputs, len(_PENALTIES))
        return held_out, ridge.equations()

    def _kalman_filters(self) -> Iterator[_Candidate]:
        """Where steps are short, their noise persists; where they are long, the state can hold several."""
        short = self.data.step_s < _SHORT_STEP_S
        forms = [(0, 0.05), (0, 0.5)] if short else [(0, 0.0), (0, 0.2), (2, 0.0), (2, 0.2), (4, 0.2)]
        trusts = (1.0, 0.3, 0.1, 0.03, 0.01) if short else (1.0, 0.5)
        for taps, shrinkage in forms:
            if len(self.steps) < _ROWS_PER_TAP * taps or taps * self.data.dims > _MOST_TAPPED:
                continue
            held_out = np.empty((len(trusts), 2, *self.truth.shape))
            whole = self._kalman(taps, shrinkage, trusts, self.data.usable)
            stable = [index for index, system in enumerate(whole) if system.is_stable()]
            for train, pair in self.splits:
                systems = self._kalman(taps, shrinkage, trusts, train)
                stable = [index for index in stable if systems[index].is_stable()]
                for side, rows in enumerate(pair if stable else ()):
                    outputs = self._run([systems[index] for index in stable], self.steps[rows])
                    for index, output in zip(stable, outputs, strict=True):
                        held_out[index, side, rows] = output
            for index in stable:
                state = f"state of ±{taps} steps, " if taps else ""
                name = f"Kalman filter ({state}shrinkage {shrinkage:g}, evidence × {trusts[index]:g})"
                yield _Candidate(name, held_out[index], partial(whole.__getitem__, index))

    def _run(self, systems: Sequence[System], steps: Ints) -> list[Floats]:
        start = max(0, steps[0] - round(_RUN_IN_S / self.data.step_s))
        outputs = run_together(systems, self.data.flat[start : steps[-1] + 1])
        return [output[steps - start] for output in outputs]

    def _kalman(self, taps: int, shrinkage: float, trusts: Sequence[float], train: Bools) -> list[System]:
        """Filters whose state holds the variables now, then position and velocity `taps` steps either way."""
        state = [self.data.stacked(self.spans)]
        motion = self.data.stacked(("position", "velocity"))
        motion[~train] = state[0][~train] = np.nan
        padded = np.pad(motion, ((taps, taps), (0, 0)), constant_values=np.nan)
        state += [padded[shift : shift + len(motion)] for shift in range(2 * taps + 1) if shift != taps]
        model = fit_state_space(np.hstack(state), self.data.flat, shrinkage, stride=self.stride)
        picks = np.eye(self.truth.shape[1], len(model.mean))
        return [model.steady(trust).mixed(picks) for trust in trusts]

    def nested_output(self, families: Families) -> Floats:
        """Each fold's output from what its neighbours choose, as fits that never saw it decode them."""
        output = np.empty_like(self.truth)
        for at, rows in enumerate(self.tests):
            before = self.tests[at - 1]
            after = self.tests[(at + 1) % len(self.tests)]
            blind = partial(_unseen, before=before, after=after)
            output[rows] = self.choose(families, blind, before | after)[2][rows]
        return output

    def choose(
        self, families: Families, view: Callable[[Floats], Floats], rows: Bools
    ) -> tuple[list[Blend], Floats, Floats]:
        """Judging by `rows` of each candidate's `view`: the variables' blends, speed's, and the output."""
        outputs = {candidate: view(candidate.held_out) for family in families for candidate in family}
        blends = []
        output = np.zeros_like(self.truth)
        judging = np.flatnonzero(rows)
        for span in self.spans.values():
            judged = {candidate: values[judging, span] for candidate, values in outputs.items()}
            blends.append(_best_blend(families, judged, self.truth[rows, span]))
            output[:, span] = sum(share * outputs[candidate][:, span] for share, candidate in blends[-1])
        return blends, self._blend_speed(output, rows), output

    def _blend_speed(self, output: Floats, rows: Bools) -> Floats:
        """Mix the size of the decoded velocity, which no linear filter gives, into the speed, in place."""
        if "speed" not in self.spans or "velocity" not in self.spans:
            return np.array([1.0, 0.0])
        speed = self.spans["speed"].start
        both = np.column_stack([output[:, speed], np.linalg.norm(output[:, self.spans["velocity"]], axis=1)])
        blend = np.asarray(scipy.optimize.nnls(both[rows], self.truth[rows, speed])[0], np.float64)
        output[:, speed] = np.maximum(both @ blend, 0)
        return blend


def _unseen(held_out: Floats, before: Bools, after: Bools) -> Floats:
    """Output in which no fit that has seen the fold between `before` and `after` has a part at those two."""
    output: Floats = held_out.mean(axis=0)
    output[before] = held_out[0, before]
    output[after] = held_out[1, after]
    return output


def _best_blend(families: Families, outputs: Mapping[_Candidate, Floats], truth: Floats) -> Blend:
    """The best candidate of each family, with their best shares."""
    spread = truth.std(axis=0) + (np.ptp(truth, axis=0) == 0)

    def error(output: Floats) -> float:
        misses = ((output - truth) / spread).ravel()
        squares = float(misses @ misses)
        return squares if squares < np.inf else np.inf

    best = [min(family, key=lambda candidate: error(outputs[candidate])) for family in families if family]
    stacked = np.stack([outputs[candidate] for candidate in best])
    shares = min(_shares(len(best)), key=lambda shares: error(np.tensordot(shares, stacked, 1)))
    return [(share, candidate) for share, candidate in zip(shares.tolist(), best, strict=True) if share]


@cache
def _shares(count: int) -> list[Floats]:
    """Every way to share out four quarters, the simplest first."""
    ways = combinations_with_replacement(range(count), _QUARTERS)
    return sorted((np.bincount(way, minlength=count) / _QUARTERS for way in ways), key=np.count_nonzero)

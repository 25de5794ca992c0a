"""Cross-validation, scores, and whether they beat chance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.decoders.folds import contiguous_folds, gap_steps
from bci_rt.decoders.variables import Variable, spans_of
from bci_rt.errors import InputError, shorten
from bci_rt.model.guard import held_shares, tally_of
from bci_rt.training.calibration import RUN_IN_S
from bci_rt.training.dataset import Dataset
from bci_rt.training.fit import delay_of, fit, only_at, predict

_LEAST_R = 0.1
_LEAST_Z = 3.0
_MOST_P = 0.01
_KNOWN_Z = 1.0
_KNOWN_P = 0.16
_LONE_Z = 5.0
"""Higher, since any of up to 32 axes may be the lucky one."""

Split = tuple[Bools, Bools]
"""Masks of the steps to fit to, and of those to test on."""


def folds_of(data: Dataset, count: int = 5, gap_s: float = 1.0) -> list[Split]:
    """Contiguous folds. The gap also covers a trial's window."""
    scored = data.scored
    extent = int(np.ptp(scored)) if data.classes else len(scored)
    gap = gap_steps(extent, count, gap_s, data.step_s)
    folds = list(contiguous_folds(scored, len(data.values), count, gap))
    for train, test in folds:
        first = int(test.argmax())
        train[max(0, first - data.trials.window - gap) : first] = False
    return folds


class HeldOut(NamedTuple):
    """A fit's output at the `steps` that it was tested on, and why each was held."""

    steps: Bools
    output: Floats
    causes: Ints
    delay_s: float
    fitted: str


def run_split(data: Dataset, train: Bools, test: Bools) -> HeldOut:
    """Fit anew, scaling included, and decode the test after a run-in on what its recording has before it."""
    model = fit(data, train)[0]
    steps = np.flatnonzero(test)
    own_start = max(span.start for span in data.spans if span.start <= steps[0])
    start = max(own_start, steps[0] - data.trials.window - round(RUN_IN_S / data.step_s))
    run = slice(start, steps[-1] + 1)
    output, causes = predict(model, data, run)
    return HeldOut(test, output[test[run]], causes[test[run]], delay_of(model, data), model.summary)


@dataclass(frozen=True)
class Evaluation:
    """Held-out output, beside the truth."""

    data: Dataset
    """Its movement and trials are those of the tests alone, and its movement is as late as the output."""
    output: Floats
    """Steps × the decoder's columns, NaN outside the tests."""
    tests: Sequence[HeldOut]

    @classmethod
    def of(cls, data: Dataset, tests: Sequence[HeldOut]) -> "Evaluation":
        output = np.full((len(data.values), tests[0].output.shape[1]), np.nan)
        for test in tests:
            output[test.steps] = test.output
        delay_s = tests[0].delay_s
        tested = only(data.delayed(delay_s), np.logical_or.reduce([test.steps for test in tests]))
        if not len(tested.scored):
            raise InputError(
                f"The test data are shorter than the decoder's delay of {delay_s:g} s. Give more."
            )
        return cls(tested, output, tests)

    @property
    def delay_s(self) -> float:
        """How far in the past the decoder's estimate lies."""
        return self.tests[0].delay_s

    def held(self) -> dict[str, Any]:
        causes = [test.causes[self.data.counted[test.steps]] for test in self.tests]
        return held_shares(tally_of(np.concatenate(causes)))

    def headline(self, mask: Bools | None = None) -> float:
        """One score for these steps, or for all: the accuracy, or the mean r of the `main_variable`."""
        data = self.data if mask is None else only(self.data, mask)
        if not len(data.scored):
            return np.nan
        if data.classes:
            return float(score(data, self.output)["accuracy"])
        return float(correlation(*main_pairs(data, self.output)).mean())


def only(data: Dataset, mask: Bools) -> Dataset:
    """The same features, with the truth of these steps alone."""
    keep = mask[data.trials.last_steps]
    trials = replace(data.trials, last_steps=data.trials.last_steps[keep], labels=data.trials.labels[keep])
    return replace(data, movement=only_at(mask, data.movement), trials=trials)


def main_variable(data: Dataset) -> Variable:
    """Velocity, or whatever a continuous decoder gives in its place."""
    outputs = data.recipe.decoder.outputs
    return "velocity" if "velocity" in outputs else outputs[0]


def main_pairs(data: Dataset, output: Floats) -> tuple[Floats, Floats]:
    """The decoded and the true `main_variable`."""
    span = spans_of(data.recipe.decoder.outputs, data.dims)[main_variable(data)]
    decoded, truth = pairs(data, output)
    return decoded[:, span], truth[:, span]


def correlation(decoded: Floats, truth: Floats) -> Floats:
    """Pearson's r for each column of steps × columns; 0 where either never varies."""
    a = decoded - decoded.mean(axis=0)
    b = truth - truth.mean(axis=0)
    size = np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    varies = (np.ptp(decoded, axis=0) > 0) & (np.ptp(truth, axis=0) > 0) & (size > 0)
    return np.asarray(np.divide((a * b).sum(axis=0), size, out=np.zeros_like(size), where=varies))


def pairs(data: Dataset, output: Floats) -> tuple[Floats, Floats]:
    """A continuous decoder's `output` for every step, and the truth, at the steps that have both."""
    steps = data.scored[np.isfinite(output[data.scored]).all(axis=1)]
    if not len(steps):
        raise InputError(
            f"The decoder {data.recipe.decoder.kind!r} gave no finite output. Check its settings."
        )
    return output[steps], np.hstack([data.movement[name][steps] for name in data.recipe.decoder.outputs])


def decisions(data: Dataset, output: Floats) -> tuple[Floats, Floats]:
    """As `pairs`, or for a class decoder each trial's decision and class."""
    if data.classes:
        return output[data.trials.last_steps, :1], data.trials.labels[:, None].astype(np.float64)
    return pairs(data, output)


def score(data: Dataset, output: Floats) -> dict[str, Any]:
    """r and R² for each column, or the accuracy. A trial with no decision counts as wrong."""
    if data.classes:
        correct = int((output[data.trials.last_steps, 0] == data.trials.labels).sum())
        return {"accuracy": correct / len(data.scored), "correct": correct, "trials": len(data.scored)}
    decoded, truth = pairs(data, output)
    columns = data.recipe.decoder.columns(data.dims)
    variance = truth.var(axis=0)
    unexplained = np.divide(
        ((decoded - truth) ** 2).mean(axis=0), variance, out=np.ones_like(variance), where=variance > 0
    )
    return {
        "r": dict(zip(columns, correlation(decoded, truth).tolist(), strict=True)),
        "r2": dict(zip(columns, (1 - unexplained).tolist(), strict=True)),
    }


def describe_scores(scores: Mapping[str, Any]) -> str:
    if "accuracy" in scores:
        return f"accuracy {scores['accuracy']:.0%} ({scores['correct']} of {scores['trials']} trials)"
    return "r: " + shorten((f"{column} {r:.2f}" for column, r in scores["r"].items()), 16)


def better_than_chance(data: Dataset, output: Floats, known: Sequence[str] = ()) -> list[str]:
    """The variables that are decoded better than chance, or "class" if the classes are.

    Classes get a binomial test against always guessing the commonest. What is `known` from earlier data to be
    decoded needs less evidence, or a short top-up could never pass.
    """
    if data.classes:
        scores = score(data, output)
        chance = np.bincount(data.trials.labels).max() / len(data.scored)
        p = scipy.special.bdtrc(scores["correct"] - 1, scores["trials"], chance)
        return ["class"] if p < (_KNOWN_P if "class" in known else _MOST_P) else []
    decoded, truth = pairs(data, output)
    spans = spans_of(data.recipe.decoder.outputs, data.dims)
    return [
        variable
        for variable, span in spans.items()
        if _stands_out(decoded[:, span], truth[:, span], _KNOWN_Z if variable in known else _LEAST_Z)
    ]


def _stands_out(decoded: Floats, truth: Floats, least_z: float) -> bool:
    """Whether the columns' mean r, or one's own, is of some use and stands clear of its standard error.

    Bartlett's formula gives that error for signals that are smooth in time.
    """
    varying = np.ptp(truth, axis=0) > 0
    if not varying.any():
        return False
    decoded, truth = decoded[:, varying], truth[:, varying]
    products = _autocorrelation(decoded) * _autocorrelation(truth)
    variances = np.maximum(2 * products.sum(axis=0) - 1, 1) / len(truth)
    r = correlation(decoded, truth)
    together = r.mean() > max(_LEAST_R, least_z * np.sqrt(variances.sum()) / len(r))
    return bool(together or (r > np.maximum(_LEAST_R, _LONE_Z * np.sqrt(variances))).any())


def chance_warning(outputs: Sequence[str], better: Sequence[str]) -> str | None:
    """What to say of a decoder of these `outputs`, of which only those in `better` beat chance."""
    if not better:
        return "The decoder is no better than chance."
    steering = {"position", "velocity"}
    if steering & set(outputs) and not steering & set(better):
        return f"Of what is decoded, only {' and '.join(better)} beats chance, which cannot steer a cursor."
    return None


def _autocorrelation(values: Floats) -> Floats:
    spectrum = scipy.fft.rfft(values - values.mean(axis=0), 2 * len(values), axis=0)
    covariance = scipy.fft.irfft(abs(spectrum) ** 2, axis=0)[: len(values) // 4 + 1]
    return np.asarray(covariance / np.maximum(covariance[0], np.finfo(float).tiny), np.float64)

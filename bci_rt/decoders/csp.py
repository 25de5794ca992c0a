"""Common spatial patterns with Fisher discriminants and output codes (Ince et al. 2010).

CSP works on `z × spread + origin`: the features in their own units, up to one factor for each row. Shrinking
standardised features instead would make much of channels that carry next to nothing.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import scipy
from pydantic import Field

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.config.base import Share
from bci_rt.decoders.base import ClassDecoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.discriminant import discriminants, trial_windows, updated
from bci_rt.decoders.symmetric import outer_eigenvectors
from bci_rt.dsp import classes, linear
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.limits import MAX_MODEL_BYTES

_LEAST_SHRINKAGE = 1e-6
"""A common reference leaves the covariance singular."""
_FEW_CHANNELS = 64
_LEAST_SIGNAL = 0.01
"""Of a filter's shrunk power, the share that must be signal."""


class Csp(ClassDecoder):
    """For each contrast between classes: spatial filters, their log power, and a discriminant that votes."""

    kind: str = "csp"
    filters: int = Field(3, ge=1, le=16)
    """How many filters to take from each end of a contrast's spectrum, for each feature."""
    shrinkage: Share = 0.05
    """How far each covariance is pulled towards a multiple of the identity."""

    def fit(self, data: TrainingSet) -> Fit:
        labels = data.trials.labels
        code = output_code(len(data.classes))
        _, rows, channels = data.z.shape
        _check_size(code, rows, channels, self.filters)
        spread, origin = _units(data.scaling)
        windows = trial_windows(data) * spread.astype(np.float32) + origin.astype(np.float32)
        covariances = np.array([second_moments(windows[labels == label]) for label in range(len(code))])
        solved = [self.contrast(covariances, sides) for sides in code.T]
        filters, patterns = (np.array(part) for part in zip(*solved, strict=True))
        powers = _log_powers(windows, filters)
        fishers = [_fisher(x, sides[labels], rows) for sides, x in zip(code.T, powers, strict=True)]
        weights: dict[str, Array] = {
            "spread": spread,
            "origin": origin,
            "covariances": covariances.astype(np.float32),
            "code": code,
            "filters": filters,
            "patterns": patterns.astype(np.float32),
            "discriminants": np.array([weights for weights, _ in fishers]),
            "offsets": np.array([offset for _, offset in fishers]),
        }
        contrasts = f"{len(filters)} contrast{'s' * (len(filters) > 1)}"
        return Fit(weights, f"CSP with {contrasts} of {rows * filters.shape[2]} filters")

    def top_up(self, data: TrainingSet, fitted: Fitted) -> dict[str, Array]:
        """The filters stay, since new ones would need new discriminants from the few new trials alone."""
        shape = data.z.shape[1:]
        code = fitted.take("code", len(data.classes), None)
        filters = fitted.take("filters", code.shape[1], shape[0], None, shape[1])
        fishers = fitted.take("discriminants", *filters.shape[:3])
        offsets = fitted.take("offsets", len(filters))
        spread, origin = (fitted.take(name, *shape).astype(np.float32) for name in ("spread", "origin"))
        windows = trial_windows(data) * spread + origin
        powers = _log_powers(windows, filters)
        for at, sides in enumerate(code[data.trials.labels].T):
            if sides.any():
                x = powers[at, sides != 0]
                wanted = sides[sides != 0, None]
                weights, (offsets[at],) = updated(x, wanted, fishers[at].reshape(1, -1), offsets[[at]])
                fishers[at] = weights.reshape(fishers[at].shape)
        return {**fitted.weights, "discriminants": fishers, "offsets": offsets}

    def contrast(self, covariances: Floats, sides: Floats) -> tuple[Floats, Floats]:
        """A contrast's filters and patterns, each rows × filters × channels, by rising eigenvalue."""
        eye = np.eye(covariances.shape[-1])
        filters = []
        patterns = []
        positive, negative = (covariances[side].mean(axis=0) for side in (sides > 0, sides < 0))
        for pair in zip(positive, negative, strict=True):
            levels = [float(side.diagonal().mean()) for side in pair]
            first, second = (self.shrunk(*side, eye) for side in zip(pair, levels, strict=True))
            vectors = self._eigenvectors(first, first + second, levels)
            filters.append(vectors[:, self.ends(vectors, levels)].T)
            patterns.append(filters[-1] @ (first + second))
        return np.array(filters), np.array(patterns)

    def _eigenvectors(self, first: Floats, both: Floats, levels: Sequence[float]) -> Floats:
        """Those from each end, if they will do; or else all."""
        if len(first) > _FEW_CHANNELS:
            outer = outer_eigenvectors(first, both, self.filters)
            if self._pass_signal(outer, levels).all():
                return outer
        return np.asarray(scipy.linalg.eigh(first, both)[1], np.float64)

    def _pass_signal(self, vectors: Floats, levels: Iterable[float]) -> Bools:
        added = sum(self.shrinkage * level + _LEAST_SHRINKAGE for level in levels)
        return np.asarray(1 - added * (vectors**2).sum(axis=0) > _LEAST_SIGNAL)

    def filter_count(self, channels: int) -> int:
        return min(2 * self.filters, channels)

    def ends(self, vectors: Floats, levels: Iterable[float]) -> Ints:
        """Which columns become filters, of eigenvectors by rising eigenvalue, each of a shrunk power of 1.

        One that passes next to no signal, such as the sum of channels under an average reference, is passed
        over: its log power would be that of rounding errors. `levels` are the two sides' mean variances.
        """
        passing = np.flatnonzero(self._pass_signal(vectors, levels))
        if not len(passing):
            passing = np.arange(len(vectors))
        count = self.filter_count(len(vectors))
        places: Ints = np.r_[: count // 2, count // 2 - count : 0]
        return passing[places % len(passing)]

    def shrunk(self, product: Floats, mean_variance: float, basis: Floats) -> Floats:
        """From a covariance times `basis`, the shrunk covariance times `basis`."""
        return (1 - self.shrinkage) * product + (self.shrinkage * mean_variance + _LEAST_SHRINKAGE) * basis

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        rows = len(z)
        code = fitted.take("code", len(fitted.classes), None)
        filters = fitted.take("filters", code.shape[1], rows, None, space.channels)
        spread, origin = (fitted.take(name, rows, space.channels) for name in ("spread", "origin"))
        gain, drive = on_z(filters, spread, origin)
        gain = space.padded(gain)
        drive = drive.copy()
        fishers = fitted.take("discriminants", *filters.shape[:3]), fitted.take("offsets", len(filters))
        size = -(-drive.size // LANES) * LANES
        window = self.window_steps(space.step_s)
        projected = space.array(size)
        powers = space.array(size)
        scores = space.array(len(code))
        out = space.array(1)
        calls = [
            linear.project.bind(
                gain[row].reshape(-1, 1, space.width), drive[row].ravel(), z[row : row + 1], part
            )
            for row, part in enumerate(projected[: drive.size].reshape(rows, -1))
        ]
        calls += [
            classes.log_power.bind(
                space.clock, projected, space.state(window, size), space.state(size), powers
            ),
            classes.vote.bind(*fishers, code, powers, scores),
            classes.decide.bind(space.clock, window, scores, out),
        ]
        return DecoderStage(calls, out, live={"gain": gain, "drive": drive, "scores": scores})


def output_code(count: int) -> Floats:
    """Classes × contrasts of +1, −1 and 0: every pair, then 2 to 4 neighbours against their opposites."""
    eye = np.eye(count)
    half = count // 2
    columns = [eye[first] - eye[second] for first, second in combinations(range(count), 2)]
    for size in range(2, min(4, half) + 1):
        group = eye[:size].sum(axis=0)
        # With an even count, the second half of the turn would only repeat the first with the sides swapped.
        columns += [
            np.roll(group - np.roll(group, half), start) for start in range(count if count % 2 else half)
        ]
    return np.column_stack(columns)


def second_moments(windows: Array) -> Floats:
    """Rows × channels × channels, about 0, of anything × rows × channels."""
    samples = windows.reshape(-1, *windows.shape[-2:]).astype(np.float64)
    return np.array([row.T @ row / len(row) for row in np.ascontiguousarray(samples.swapaxes(0, 1))])


def on_z(filters: Floats, spread: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Contrasts × rows × filters × channels as the kernels take them: a gain on z and a drive, rows first."""
    return (filters * spread[:, None]).swapaxes(0, 1), np.einsum("crfn,rn->rcf", filters, origin)


def _units(scaling: Floats) -> tuple[Floats, Floats]:
    """Rows × channels of the `spread` and the `origin`, each row scaled to a mean square of 1."""
    mean, factor = scaling.swapaxes(0, 1)
    spread = np.divide(1, factor, out=np.zeros_like(factor), where=factor > 0)
    origin = np.where(factor > 0, mean, 0.0)
    size = np.sqrt(np.mean(spread**2 + origin**2, axis=1, keepdims=True))
    size[size == 0] = 1
    return spread / size, origin / size


def _log_powers(windows: Array, filters: Floats) -> Floats:
    """Contrasts × trials × (rows · filters), of trials × window × rows × channels."""
    contrasts, rows, count, channels = filters.shape
    by_row = filters.transpose(1, 3, 0, 2).reshape(rows, channels, -1).astype(np.float32)
    powers = np.array(
        [((window.swapaxes(0, 1) @ by_row) ** 2).mean(axis=1) for window in windows], np.float64
    )
    by_contrast = powers.reshape(len(windows), rows, contrasts, count).transpose(2, 0, 1, 3)
    return np.log(by_contrast.reshape(contrasts, len(windows), -1) + classes.LEAST_POWER)


def _fisher(powers: Floats, sides: Ints, rows: int) -> tuple[Floats, float]:
    """Rows × filters of weights on log power, and an offset, that give the log odds of the positive side."""
    weights, offsets = discriminants(powers[sides != 0], (sides[sides != 0] > 0).astype(np.int64))
    return (weights[1] - weights[0]).reshape(rows, -1), float(offsets[1] - offsets[0])


def _check_size(code: Floats, rows: int, channels: int, filters: int) -> None:
    if rows * channels * (4 * len(code) * channels + 24 * code.shape[1] * filters) > MAX_MODEL_BYTES / 2:
        raise InputError(
            f"CSP on {rows} × {channels} features and {len(code)} classes would not fit in a model file. "
            "Use fewer features, channels or classes."
        )

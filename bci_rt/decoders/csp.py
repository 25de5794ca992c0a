"""Common spatial patterns with Fisher discriminants and output codes (Ince et al. 2010).

CSP works on `z × spread + origin`: the features in their own units, up to one factor for each row. Shrinking
standardised features instead would make much of channels that carry next to nothing.
"""

from itertools import combinations

import numpy as np
from pydantic import Field
from scipy import linalg

from bci_rt.arrays import Array, Floats, Ints
from bci_rt.config.base import Share
from bci_rt.decoders.base import ClassDecoder, DecoderStage, Fit, Fitted, TrainingSet
from bci_rt.decoders.discriminant import discriminants, trial_windows, updated
from bci_rt.dsp import classes, linear
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.limits import MAX_MODEL_BYTES

_LEAST_SHRINKAGE = 1e-6
"""A common reference leaves the covariance singular."""


class Csp(ClassDecoder):
    """For each contrast between classes: spatial filters, their log power, and a discriminant that votes."""

    kind: str = "csp"
    filters: int = Field(3, ge=1, le=16)
    """How many filters to take from each end of a contrast's spectrum, for each feature."""
    shrinkage: Share = 0.05
    """How far each covariance is pulled towards a multiple of the identity."""

    def fit(self, data: TrainingSet) -> Fit:
        labels, code = data.trials.labels, output_code(len(data.classes))
        _, rows, channels = data.z.shape
        _check_size(code, rows, channels, self.filters)
        spread, origin = _units(data.scaling)
        windows = trial_windows(data) * spread.astype(np.float32) + origin.astype(np.float32)
        covariances = np.array([second_moments(windows[labels == label]) for label in range(len(code))])
        solved = [self.contrast(covariances, sides) for sides in code.T]
        filters, patterns = (np.array(part) for part in zip(*solved, strict=True))
        fishers = [_fisher(windows, sides[labels], own) for sides, own in zip(code.T, filters, strict=True)]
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
        for at, sides in enumerate(code[data.trials.labels].T):
            if sides.any():
                x, wanted = _log_powers(windows[sides != 0], filters[at]), sides[sides != 0, None]
                weights, (offsets[at],) = updated(x, wanted, fishers[at].reshape(1, -1), offsets[[at]])
                fishers[at] = weights.reshape(fishers[at].shape)
        return {**fitted.weights, "discriminants": fishers, "offsets": offsets}

    def contrast(self, covariances: Floats, sides: Floats) -> tuple[Floats, Floats]:
        """A contrast's filters and patterns, each rows × filters × channels, by rising eigenvalue."""
        eye, ends = np.eye(covariances.shape[-1]), self.ends(covariances.shape[-1])
        filters, patterns = [], []
        for pair in zip(
            covariances[sides > 0].mean(axis=0), covariances[sides < 0].mean(axis=0), strict=True
        ):
            first, second = (self.shrunk(side, side.diagonal().mean(), eye) for side in pair)
            filters.append(linalg.eigh(first, first + second)[1][:, ends].T)
            patterns.append(filters[-1] @ (first + second))
        return np.array(filters), np.array(patterns)

    def ends(self, count: int) -> Ints:
        """Which of `count` eigenvectors, by rising eigenvalue, become filters."""
        return np.unique(np.r_[: self.filters, -self.filters : 0] % count)

    def shrunk(self, product: Floats, mean_variance: float, basis: Floats) -> Floats:
        """From a covariance times `basis`, the shrunk covariance times `basis`."""
        return (1 - self.shrinkage) * product + (self.shrinkage * mean_variance + _LEAST_SHRINKAGE) * basis

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        rows, code = len(z), fitted.take("code", len(fitted.classes), None)
        filters = fitted.take("filters", code.shape[1], rows, None, space.channels)
        spread, origin = (fitted.take(name, rows, space.channels) for name in ("spread", "origin"))
        gain, drive = on_z(filters, spread, origin)
        gain, drive = space.padded(gain), drive.copy()
        fishers = fitted.take("discriminants", *filters.shape[:3]), fitted.take("offsets", len(filters))
        size, window = -(-drive.size // LANES) * LANES, self.window_steps(space.step_s)
        projected, powers = space.array(size), space.array(size)
        scores, out = space.array(len(code)), space.array(1)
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
    eye, half = np.eye(count), count // 2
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
    mean, factor = scaling[:, 0], scaling[:, 1]
    spread = np.divide(1, factor, out=np.zeros_like(factor), where=factor > 0)
    origin = np.where(factor > 0, mean, 0.0)
    size = np.sqrt(np.mean(spread**2 + origin**2, axis=1, keepdims=True))
    size[size == 0] = 1
    return spread / size, origin / size


def _log_powers(windows: Array, filters: Floats) -> Floats:
    """Trials × (rows · filters)."""
    powers = [
        ((windows[:, :, row] @ own.T.astype(np.float32)) ** 2).mean(axis=1) for row, own in enumerate(filters)
    ]
    return np.log(np.hstack(powers).astype(np.float64) + classes.LEAST_POWER)


def _fisher(windows: Array, sides: Ints, filters: Floats) -> tuple[Floats, float]:
    """Rows × filters of weights on log power, and an offset, that give the log odds of the positive side."""
    x = _log_powers(windows[sides != 0], filters)
    weights, offsets = discriminants(x, (sides[sides != 0] > 0).astype(np.int64))
    return (weights[1] - weights[0]).reshape(filters.shape[:2]), float(offsets[1] - offsets[0])


def _check_size(code: Floats, rows: int, channels: int, filters: int) -> None:
    if rows * channels * (4 * len(code) * channels + 24 * code.shape[1] * filters) > MAX_MODEL_BYTES / 2:
        raise InputError(
            f"CSP on {rows} × {channels} features and {len(code)} classes would not fit in a model file. "
            "Use fewer features, channels or classes."
        )

"""Estimating the features of lost channels from the others, by factor analysis.

A row's standard scores are modelled as z = Lᵀf + e, with k shared factors f of unit variance and private
noise e of variance ψ = 1 − Σ L². Given the known channels K, the expected value of the others is Lᵀf for
f = (I + L_K ψ⁻¹ L_Kᵀ)⁻¹ L_K ψ⁻¹ z_K. A linear decoder that is given this loses little against one fitted
without those channels. The full covariance would not do: the average reference makes it singular.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.dsp.adaptive import add_scaled, inner
from bci_rt.dsp.kernel import Call, Kernel, helper
from bci_rt.dsp.simd import LANES, absolute, fill, fma, load, store, total, where
from bci_rt.dsp.workspace import Workspace

MOST_FACTORS = 32
_LEAST_PRIVATE = 0.01
_ITERATIONS = 20
_FIRST_SHARE = 0.9
"""Of the variance along each principal axis, the share that the first guess gives to a factor."""
_MOST_EXACT_CHANNELS = 256
_SUBSPACE_ITERATIONS = 5


def fit_loadings(z: Array, factors: int) -> Floats:
    """Factors × channels for steps × channels of standard scores, by Rubin and Thayer's (1982) EM."""
    times_covariance: Callable[[Floats], Floats]
    if z.shape[1] <= _MOST_EXACT_CHANNELS:
        covariance = (z.T @ z).astype(np.float64) / len(z)
        times_covariance = covariance.__rmatmul__
        basis = np.eye(len(covariance))
    else:
        times_covariance = partial(_times_covariance, np.ascontiguousarray(z))
        basis = _leading_rows(times_covariance, 2 * factors, z.shape[1])
    strengths, axes = np.linalg.eigh(times_covariance(basis) @ basis.T)
    loadings = (axes[:, -factors:] * np.sqrt(_FIRST_SHARE * strengths[-factors:].clip(0))).T @ basis
    variance = np.einsum("ij,ij->j", z, z, dtype=np.float64) / len(z)
    for _ in range(_ITERATIONS):
        private = np.maximum(variance - (loadings**2).sum(axis=0), _LEAST_PRIVATE)
        weighted = loadings / private
        uncertainty = np.linalg.inv(np.eye(factors) + weighted @ loadings.T)
        reading = uncertainty @ weighted
        cross = times_covariance(reading)
        loadings = np.linalg.inv(uncertainty + cross @ reading.T) @ cross
    return np.asarray(loadings)


def _times_covariance(z: Array, rows: Floats) -> Floats:
    """rows · zᵀz / steps, without an array of channels × channels."""
    return np.asarray((rows.astype(z.dtype) @ z.T) @ z, np.float64) / len(z)


def _leading_rows(times_covariance: Callable[[Floats], Floats], count: int, channels: int) -> Floats:
    """Orthonormal rows that nearly span the strongest principal axes, by subspace iteration."""
    basis = np.random.default_rng(0).standard_normal((count, channels))
    for _ in range(_SUBSPACE_ITERATIONS):
        basis = np.linalg.qr(times_covariance(basis).T)[0].T
    return basis


def bind_fill(space: Workspace, loadings: Floats, known: Floats, z: Floats) -> Call:
    """The call that fills in `z` where it is not `known`. `loadings` is rows × factors × channels."""
    rows, factors, _ = loadings.shape
    private = np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), _LEAST_PRIVATE)
    modelled = space.padded(np.asarray(loadings.any(axis=1)))
    return fill_in.bind(
        space.padded(loadings),
        space.padded(loadings / private),
        modelled,
        known,
        space.array(rows, space.width),
        space.array(rows, factors, factors),
        space.array(factors),
        space.array(space.width),
        z,
    )


@Kernel
def fill_in(
    loadings: Floats,
    weighted: Floats,
    modelled: Floats,
    known: Floats,
    known_before: Floats,
    triangles: Floats,
    factors: Floats,
    estimate: Floats,
    z: Floats,
) -> None:
    """Put its expected value in place of each of rows × width standard scores `z` that is not `known`.

    `loadings` is L and `weighted` is L ψ⁻¹, both rows × factors × width. A row's Cholesky factor, in
    `triangles`, is made anew only when another set of channels is known.
    """
    for row in range(len(z)):
        present = lost = changed = fill(z, 0.0)
        for c in range(0, z.shape[1], LANES):
            is_known = load(known, (row, c))
            present = present + is_known
            lost = fma(load(modelled, (row, c)), 1.0 - is_known, lost)
            changed = changed + absolute(is_known - load(known_before, (row, c)))
        if not (total(present) and total(lost)):
            continue
        if total(changed):
            _factorise(loadings[row], weighted[row], known[row], triangles[row])
        for index in range(len(factors)):
            factors[index] = inner(weighted[row, index], z[row])
        _solve(triangles[row], factors)
        for c in range(0, z.shape[1], LANES):
            store(estimate, (c,), 0.0)
        for index in range(len(factors)):
            add_scaled(factors[index], loadings[row, index], estimate)
        for c in range(0, z.shape[1], LANES):
            is_known = load(known, (row, c))
            store(z, (row, c), where(is_known > 0.0, load(z, (row, c)), load(estimate, (c,))))
            store(known_before, (row, c), is_known)


@helper
def _factorise(loadings: Floats, weighted: Floats, known: Floats, triangle: Floats) -> None:
    """The lower Cholesky factor of I + L_K ψ⁻¹ L_Kᵀ."""
    for i in range(len(triangle)):
        for j in range(i + 1):
            products = fill(known, 0.0)
            for c in range(0, len(known), LANES):
                products = fma(load(weighted, (i, c)) * load(known, (c,)), load(loadings, (j, c)), products)
            value = total(products) + (i == j)
            for k in range(j):
                value -= triangle[i, k] * triangle[j, k]
            triangle[i, j] = math.sqrt(max(value, 1.0)) if i == j else value / triangle[j, j]


@helper
def _solve(triangle: Floats, values: Floats) -> None:
    """Divide `values`, in place, by `triangle` times its transpose."""
    for i in range(len(values)):
        for k in range(i):
            values[i] -= triangle[i, k] * values[k]
        values[i] /= triangle[i, i]
    for i in range(len(values) - 1, -1, -1):
        for k in range(i + 1, len(values)):
            values[i] -= triangle[k, i] * values[k]
        values[i] /= triangle[i, i]

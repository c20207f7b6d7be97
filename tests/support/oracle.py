"""The energies once more, as sparse matrices for CVXPY. Nothing here comes from the package."""

import functools
import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def differences(shape, spacing=None):
    """The matrix of the forward difference along each axis."""
    steps = np.ones(len(shape)) if spacing is None else np.divide(spacing, min(spacing))
    matrices = []
    for axis, (n, h) in enumerate(zip(shape, steps, strict=True)):
        along = sp.diags([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], [0, 1], (n, n)) / h
        factors = [along if a == axis else sp.identity(m) for a, m in enumerate(shape)]
        matrices.append(functools.reduce(sp.kron, factors).tocsr())
    return matrices


def lengths(blocks):
    return cp.norm(cp.hstack(blocks), 2, axis=1)


def regulariser(u, d, model, weight, epsilon=None):
    """`u` has a row for each pixel and a column for each colour sample."""
    gradient = [matrix @ u for matrix in d]
    match model:
        case "tv":
            return weight * cp.sum(lengths(gradient))
        case "anisotropic":
            return weight * sum(cp.sum(lengths([g])) for g in gradient)
        case "huber":
            return weight * cp.sum(cp.huber(lengths(gradient), epsilon)) / (2 * epsilon)
        case "tikhonov":
            return weight / 2 * sum(cp.sum_squares(g) for g in gradient)
    raise KeyError(f"the oracle has no model {model!r}")


def data_term(u, f, noise):
    match noise:
        case "gaussian":
            return cp.sum_squares(u - f) / 2
        case "impulse":
            return cp.norm1(u - f)
        case "poisson":
            return cp.sum(cp.kl_div(f, u))
    raise KeyError(f"the oracle has no noise {noise!r}")


def minimise(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, tol_gap_rel=1e-9, tol_gap_abs=1e-10)
    assert problem.status.startswith("optimal")
    return problem.value


class Denoising:
    """The problem for `f`, whose last axis is colour if `colour`. NaN is missing."""

    def __init__(self, f, *, noise="gaussian", model="tv", spacing=None, colour=False, **options):
        shape = f.shape[:-1] if colour else f.shape
        self.f = np.asarray(f, float).reshape(np.prod(shape), -1)
        self.known = np.isfinite(self.f)
        self.u = cp.Variable(self.f.shape)
        self.fit = data_term(self.u[self.known], self.f[self.known], noise)
        self.penalty = regulariser(self.u, differences(shape, spacing), model, **options)

    @functools.cached_property
    def minimum(self):
        return minimise(self.fit + self.penalty)

    def energy(self, image):
        """Missing pixels, which come back as NaN, take their best values."""
        self.u.value = values = np.nan_to_num(np.asarray(image, float).reshape(self.f.shape))
        fit = self.fit.value
        if self.known.all() and len(self.penalty.variables()) == 1:
            return fit + self.penalty.value
        return fit + minimise(self.penalty, [self.u[self.known] == values[self.known]])

    def error(self, image):
        energy = self.energy(image)
        return (energy - self.minimum) / energy

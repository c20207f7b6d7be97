"""The energies once more, as sparse matrices for CVXPY. Nothing here comes from the package."""

import functools
import itertools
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


def haar_frame(shape, levels):
    """`{(level, band): matrix}` on the image mirrored to twice its size, where it is periodic.

    The rows are scaled so that sums over them count the image once.
    """

    def along(n, level, high):
        mirror = sp.vstack([sp.identity(n), sp.identity(n).tocsr()[::-1]])
        for j in range(1, level + 1):
            shifted = sp.csr_matrix(np.roll(np.eye(2 * n), 2 ** (j - 1), axis=0))
            mirror = (
                (sp.identity(2 * n) + (-1 if high and j == level else 1) * shifted) / 2 @ mirror
            )
        return mirror / 2

    return {
        (level, band): functools.reduce(
            sp.kron, map(along, shape, [level] * len(shape), band)
        ).tocsr()
        for level in range(1, levels + 1)
        for band in itertools.product((0, 1), repeat=len(shape))
    }


def haar_details(u, shape, spacing, levels):
    steps = np.ones(len(shape)) if spacing is None else np.divide(spacing, min(spacing))
    frame = haar_frame(shape, levels).items()
    return [matrix @ u * max(band / steps) for (_, band), matrix in frame if any(band)]


def regulariser(u, f, shape, spacing, model, weight, weight2=None, epsilon=None, beta=None):
    """`u` has a row for each pixel and a column for each colour sample."""
    d = differences(shape, spacing)
    gradient, pairs = [m @ u for m in d], list(itertools.combinations(d, 2))

    def total(blocks):
        return cp.sum(lengths(blocks))

    def second_differences(image):
        return [m.T @ m @ image for m in d]

    match model:
        case "tv":
            return weight * total(gradient)
        case "anisotropic":
            return weight * sum(total([g]) for g in gradient)
        case "huber":
            return weight * cp.sum(cp.huber(lengths(gradient), epsilon)) / (2 * epsilon)
        case "tikhonov":
            return weight / 2 * sum(cp.sum_squares(g) for g in gradient)
        case "llt":
            return weight * total(second_differences(u))
        case "hessian":
            return weight * total(
                second_differences(u) + [np.sqrt(2) * a @ b @ u for a, b in pairs]
            )
        case "tv-hessian":
            return weight * total(gradient) + regulariser(u, f, shape, spacing, "hessian", weight2)
        case "gradient-fit":
            misfits = [(m @ u - m @ np.nan_to_num(f))[np.isfinite(m @ f)] for m in d]
            return weight * total(second_differences(u)) + beta / 2 * sum(
                map(cp.sum_squares, misfits)
            )
        case "infconv":
            smooth = cp.Variable(u.shape)
            return weight * total([m @ (u - smooth) for m in d]) + weight2 * total(
                second_differences(smooth)
            )
        case "tgv":
            v = [cp.Variable(u.shape) for _ in d]
            axes = list(itertools.product(range(len(d)), repeat=2))
            strain = [(d[a].T @ v[b] + d[b].T @ v[a]) / 2 for a, b in axes]
            slopes = [g - along for g, along in zip(gradient, v, strict=True)]
            return weight * total(slopes) + weight2 * total(strain)
        case "haar":
            return weight * sum(total([band]) for band in haar_details(u, shape, spacing, 2))
        case "haar-tv":
            return weight * total(haar_details(u, shape, spacing, 1))
        case "operator":
            m = round(np.sqrt(u.shape[1]))
            stacks = [
                cp.vstack([cp.reshape(g[k], (m, m), order="C") for g in gradient])
                for k in range(u.shape[0])
            ]
            return weight * sum(map(cp.normNuc, stacks))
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
        self.constraints = []
        self.fit = data_term(self.u[self.known], self.f[self.known], noise)
        self.penalty = regulariser(self.u, self.f, shape, spacing, model, **options)

    @functools.cached_property
    def minimum(self):
        return minimise(self.fit + self.penalty, self.constraints)

    def energy(self, image):
        """Missing pixels, which come back as NaN, and extra unknowns take their best values."""
        self.u.value = values = np.nan_to_num(np.asarray(image, float).reshape(self.f.shape))
        fit = self.fit.value
        if self.known.all() and len(self.penalty.variables()) == 1:
            return fit + self.penalty.value
        return fit + minimise(self.penalty, [self.u[self.known] == values[self.known]])

    def error(self, image):
        energy = self.energy(image)
        return (energy - self.minimum) / energy


def matrix_of(operator, shape):
    """A linear function on images of that shape, column by column."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return sp.csr_matrix(np.transpose([operator(unit).ravel() for unit in units]))


class Inverse:
    """A data term on `operator(u) + background`, or for `weight=0` a constraint, in grey."""

    def __init__(
        self,
        f,
        operator,
        shape,
        weight,
        *,
        model="tv",
        noise="gaussian",
        background=0,
        nonnegative=False,
        spacing=None,
        **options,
    ):
        self.u, f = cp.Variable((np.prod(shape), 1)), np.ravel(f).astype(float)
        seen = (matrix_of(operator, shape) @ self.u[:, 0] + background)[np.isfinite(f)]
        f = f[np.isfinite(f)]
        self.penalty = regulariser(self.u, None, shape, spacing, model, weight or 1, **options)
        self.fit = data_term(seen, f, noise) if weight else cp.Constant(0)
        constraints = [self.u >= 0] * nonnegative + [seen == f] * (not weight)
        self.minimum = minimise(self.fit + self.penalty, constraints)
        self.minimiser = self.u.value.reshape(shape)

    def energy(self, image):
        self.u.value = values = np.asarray(image, float).reshape(-1, 1)
        if len(self.penalty.variables()) == 1:
            return self.fit.value + self.penalty.value
        return self.fit.value + minimise(self.penalty, [self.u == values])

    def error(self, image):
        return abs(self.energy(image) / self.minimum - 1)


SECONDS = {"tv": {}, "huber": {"epsilon": 0.5}, "hessian": {}, "tgv": {"weight2": 0.9}}
"""The regularisers of the inverse problems, with their second parameters."""

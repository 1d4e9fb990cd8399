"""Quadratic models of scattered values, and their minima within a radius.

LAPACK is called directly, since NumPy's checks take longer than these small problems.
"""

import functools
from typing import Any

import numpy as np
from scipy.linalg import lapack

from raypso.arrays import Floats
from raypso.kernels.quadratic import fill_covariance, fill_design, fill_steps

MOST_MODELLED = 40  # dimensions

_SHIFTS = np.concatenate([[0], np.logspace(-12, -3.2, 12), np.logspace(-3, 0, 40)])

# What is expected of a function before its values are seen, relative to its quadratic terms.
_CUBIC = 0.03
_ISOTROPIC = 4.0  # the same curvature in every direction
_ROUGHNESS, _FAR = 0.01, 1e-5  # errors that grow with the distance's square and fourth power
_OUTLIER = 0.01  # and with the value itself


def count_terms(n: int) -> int:
    return (n + 1) * (n + 2) // 2


def principal_axes(symmetric: Floats) -> tuple[Floats, Floats]:
    """As `numpy.linalg.eigh`."""
    sizes, axes, failed = lapack.dsyevd(symmetric)
    if failed or not np.isfinite(sizes[0] + sizes[-1]):
        raise np.linalg.LinAlgError
    return sizes, axes


def steps_within(slope: Floats, curvatures: Floats, radii: Floats) -> Floats:
    """For each radius, the trust-region step along the model's axes."""
    steps = np.empty((len(radii), len(slope)))
    fill_steps(slope, curvatures, radii, _SHIFTS, steps)
    return steps


def _least_squares(table: Floats, terms: int) -> Floats:
    """The factors of the first `terms` columns that best give each of the others."""
    products = table.T @ table
    products.flat[:: len(products) + 1] = products.diagonal() * (1 + 1e-12) + 1e-300
    _, factors, failed = lapack.dposv(products[:terms, :terms], products[:terms, terms:], lower=1)
    if failed:
        raise np.linalg.LinAlgError
    return factors


@functools.cache
def _pairs(n: int, is_mixed: bool) -> Any:
    return np.triu_indices(n) if is_mixed else np.diag_indices(n)


def least_squares_quadratic(z: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The slope and Hessian at 0 of a fit to the better points, which weighs the best the most.

    While there are too few points for all terms, it has no mixed ones.
    """
    n, enough = z.shape[1], count_terms(z.shape[1]) + z.shape[1]
    kept = values.argsort(kind="stable")[: max(3 * len(z) // 4, enough)]
    is_mixed = len(kept) >= enough
    pairs = _pairs(n, is_mixed)
    design = np.empty((len(kept), n + len(pairs[0]) + 2))
    fill_design(z[kept], values[kept], is_mixed, design)
    fit = _least_squares(design, design.shape[1] - 1)[:, 0]
    half = np.zeros((n, n))
    half[pairs] = fit[n + 1 :]
    return fit[1 : n + 1], half + half.T


class LocalModel:
    """A quadratic around 0 for each column of values, from any number of points beyond n.

    This is Powell's model of least Frobenius norm, as a Gaussian process. It need not pass through
    the points: the farther one lies, the more of its value is put down to higher terms.
    """

    def __init__(self, z: Floats, values: Floats, radius: float, noise: float) -> None:
        """`radius` is that of the latest samples, and `noise` that of the first column."""
        m, n = z.shape
        self._z, covariance = z, z @ z.T.copy()
        squares = self._squares = covariance.diagonal().copy()
        fill_covariance(covariance, squares, _CUBIC, _ISOTROPIC)
        fourth, rises = squares * squares, np.abs(values[:, 0])
        size = max(np.sort(rises / (squares + radius**2)).item(m // 2), 1e-300)
        errors = (_ROUGHNESS + _FAR * fourth) * fourth + _OUTLIER * (rises / size) ** 2
        errors += 0.01 * _ROUGHNESS * np.float64(radius) ** 4 + np.square(noise / size)
        covariance.flat[:: m + 1] += errors

        root, failed = lapack.dpotrf(covariance.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError
        table = np.concatenate([np.ones((m, 1)), z, values], axis=1)
        whitened = lapack.dtrtrs(root, table, lower=1)[0]
        linear = _least_squares(whitened, n + 1)
        left = whitened[:, n + 1 :] - whitened[:, : n + 1] @ linear
        self._weights = lapack.dtrtrs(root, left, lower=1, trans=1)[0]
        self.slopes = linear[1:]  # a column for each of the values'
        self.smoothed = values.item(0) - errors.item(0) * self._weights.item(0)  # the first value

    def hessian(self, factors: Floats) -> Floats:
        """Of the sum of the columns, each times its factor."""
        weights = self._weights @ (2 * factors)
        hessian = (self._z.T * weights) @ self._z
        hessian.flat[:: len(hessian) + 1] += _ISOTROPIC * (weights @ self._squares)
        return hessian

    def bends(self, step: Floats) -> Floats:
        """What each column's model adds to its linear part at this step."""
        products = self._z @ step
        kernel = products**2 * (1 + _CUBIC * products) + _ISOTROPIC * (step @ step) * self._squares
        return kernel @ self._weights

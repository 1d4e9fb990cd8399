"""Quadratic models of scattered values, and their minima within a radius."""

import functools
from typing import Any

import numpy as np

from raypso.arrays import Floats

MOST_MODELLED = 40  # dimensions

# Levenberg shifts, as shares of one that is sure to keep a step within its radius.
_SHIFTS = np.concatenate([np.logspace(-12, -3.2, 12), np.logspace(-3, 0, 40)])

# What is expected of a function before its values are seen, relative to its quadratic terms.
_CUBIC = 0.03
_ISOTROPIC = 4.0
_ROUGHNESS = 0.01
_FAR = 1e-5
_OUTLIER = 0.01


def count_terms(n: int) -> int:
    return (n + 1) * (n + 2) // 2


def steps_within(slope: Floats, curvatures: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """For each radius, the trust-region step along the model's axes, and its Levenberg shift."""
    largest = (np.sqrt(slope @ slope) + 1e-300) / radii.min()
    shifts = max(0, -curvatures.min()) + largest * _SHIFTS
    steps = -slope / (curvatures + shifts[:, None])
    too_long = ~((steps * steps).sum(axis=1)[:, None] <= radii**2)
    chosen = np.minimum(too_long.sum(axis=0), len(shifts) - 1)
    return steps[chosen], shifts[chosen]


@functools.cache
def _pairs(n: int) -> Any:
    return np.triu_indices(n)


def least_squares_quadratic(z: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The slope and Hessian at 0 of a fit to the better points, which weighs the best the most.

    While there are too few points for all terms, it has no mixed ones.
    """
    n, terms = z.shape[1], count_terms(z.shape[1])
    kept = values.argsort(kind="stable")[: max(3 * len(z) // 4, terms + n)]
    z, values = z[kept], values[kept] - values[kept[0]]
    i, j = _pairs(n) if len(z) >= terms + n else (np.arange(n),) * 2
    design = np.concatenate([np.ones((len(z), 1)), z, z[:, i] * z[:, j]], axis=1)
    weights = 20 - np.arange(len(z)) * (19 / len(z))
    design *= weights[:, None]
    normal = design.T @ design
    normal.flat[:: len(normal) + 1] *= 1 + 1e-12
    fit = np.linalg.solve(normal, (values * weights) @ design)
    half = np.zeros((n, n))
    half[i, j] = fit[n + 1 :]
    return fit[1 : n + 1], half + half.T


class LocalModel:
    """A quadratic around 0 for each column of values, from any number of points beyond n.

    This is Powell's model of least Frobenius norm, as a Gaussian process. It need not pass through
    the points: the farther one lies, the more of its value is put down to higher terms.
    """

    def __init__(self, z: Floats, values: Floats, radius: float, noise: float) -> None:
        """`radius` is that of the latest samples, and `noise` that of the first column."""
        m, n = z.shape
        self._z, products = z, z @ z.T
        squares = self._squares = products.diagonal().copy()
        kernel = products * _CUBIC
        kernel += 1
        kernel *= products
        kernel *= products
        kernel += (_ISOTROPIC * squares)[:, None] * squares
        fourth = squares * squares
        errors = _ROUGHNESS * (fourth + 0.01 * radius**4) + _FAR * fourth * fourth
        rises = np.abs(values[:, 0])
        size = max(np.sort(rises / (squares + radius**2))[m // 2], 1e-300)
        errors += (noise / size) ** 2 + _OUTLIER * (rises / size) ** 2
        kernel.flat[:: m + 1] += errors

        rows = 1 / np.sqrt(kernel.diagonal() + radius**4)  # equilibrates the system
        linear = np.concatenate([rows[:, None], z * rows[:, None]], axis=1)
        columns = 1 / np.sqrt((linear * linear).sum(axis=0) + 1e-300)
        linear *= columns
        system, right = np.zeros((m + n + 1, m + n + 1)), np.zeros((m + n + 1, values.shape[1]))
        kernel *= rows
        np.multiply(kernel, rows[:, None], out=system[:m, :m])
        system[:m, m:], system[m:, :m], right[:m] = linear, linear.T, values * rows[:, None]
        system.flat[m * (m + n + 2) :: m + n + 2] = -1e-12
        solution = np.linalg.solve(system, right)
        self._weights = solution[:m] * rows[:, None]
        self.slopes = solution[m + 1 :] * columns[1:, None]  # a column for each of the values'
        self.smoothed = values[:, 0] - errors * self._weights[:, 0]

    def hessian(self, factors: Floats) -> Floats:
        """Of the sum of the columns, each times its factor."""
        weights = 2 * self._weights @ factors
        hessian = (self._z.T * weights) @ self._z
        hessian.flat[:: len(hessian) + 1] += _ISOTROPIC * (weights @ self._squares)
        return hessian

    def bends(self, step: Floats) -> Floats:
        """What each column's model adds to its linear part at this step."""
        products = self._z @ step
        kernel = products**2 * (1 + _CUBIC * products) + _ISOTROPIC * (step @ step) * self._squares
        return kernel @ self._weights

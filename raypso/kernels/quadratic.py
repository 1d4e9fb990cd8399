"""The inner loops of `auto`'s quadratic models, which are too small for NumPy to be quick at."""

import math

from raypso.arrays import Floats
from raypso.kernels.jit import kernel


@kernel
def fill_covariance(products: Floats, squares: Floats, cubic: float, isotropic: float) -> None:
    """Turn the products of points into the covariance of a random polynomial's values there."""
    for i in range(len(squares)):
        for j in range(len(squares)):
            p = products[i, j]
            products[i, j] = p * p * (1 + cubic * p) + isotropic * squares[i] * squares[j]


@kernel
def fill_design(z: Floats, values: Floats, is_mixed: bool, design: Floats) -> None:
    """A row for each point: 1, its coordinates, their products and its value.

    The rows are weighted, the first the most.
    """
    m, n = z.shape
    for row in range(m):
        weight, column = 20 - row * (19 / m), n + 1
        design[row, 0] = weight
        for i in range(n):
            design[row, 1 + i] = weight * z[row, i]
            for j in range(i, n if is_mixed else i + 1):
                design[row, column] = weight * z[row, i] * z[row, j]
                column += 1
        design[row, column] = weight * (values[row] - values[0])


@kernel
def fill_steps(
    slope: Floats, curvatures: Floats, radii: Floats, shares: Floats, steps: Floats
) -> None:
    """For each radius, the step with the least Levenberg shift that keeps it within.

    The shifts to try are rising `shares` of one that is sure to do.
    """
    steepness, lowest = 0.0, 0.0
    for i in range(len(slope)):
        steepness += slope[i] * slope[i]
        lowest = curvatures[i] if curvatures[i] < lowest else lowest
    for k in range(len(radii)):
        largest = (math.sqrt(steepness) + 1e-300) / radii[k]
        for s in range(len(shares)):
            square = 0.0
            for i in range(len(slope)):
                steps[k, i] = -slope[i] / (curvatures[i] - lowest + largest * shares[s])
                square += steps[k, i] * steps[k, i]
            if square <= radii[k] * radii[k]:
                break


@kernel
def orthonormalise(rows: Floats) -> None:
    """By Gram and Schmidt, in groups of as many rows as there are columns."""
    m, n = rows.shape
    for i in range(m):
        for j in range(i - i % n, i + 1):
            product = 0.0
            for c in range(n):
                product += rows[i, c] * rows[j, c]
            for c in range(n):
                rows[i, c] -= rows[j, c] * (product if j < i else 1 - 1 / math.sqrt(product))

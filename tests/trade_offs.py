"""Problems with several objectives, and a plain way to find a front."""

import numpy as np

BOUNDS = [(-2, 3)] * 3


def two_bowls(x):
    return (x**2).sum(axis=-1), ((x - 1) ** 2).sum(axis=-1)


def sphere_octant(x, count):
    """Its front is the part of the unit sphere where all objectives are positive."""
    angles, radius = x[: count - 1] * np.pi / 2, 1 + ((x[count - 1 :] - 0.37) ** 2).sum()
    return radius * np.append(1, np.cos(angles).cumprod()) * np.append(np.sin(angles), 1)


class Logged:
    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.function(x))
        return self.values[-1]


def front_of(costs):
    """The rows that no other dominates, and that repeat no earlier one."""

    def is_beaten(row):
        as_good = (costs <= costs[row]).all(axis=1)
        return as_good[:row].any() or (as_good & (costs < costs[row]).any(axis=1)).any()

    return [row for row in range(len(costs)) if not is_beaten(row)]


def same_front(one, other):
    keys = "x", "fun", "ids", "knee", "nfev", "hypervolume", "reference"
    return all(np.array_equal(one[key], other[key]) for key in keys)

"""The objectives of format-2-kinds.db. A change here would keep its runs from resuming."""

import numpy as np

TIMES = np.arange(8.0)


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES)


def two_bowls(x):
    return (x**2).sum(), ((x - 1) ** 2).sum()

"""A small problem for the tests of fits."""

import numpy as np

import raypso

TIMES = np.linspace(0, 5, 40)
BOUNDS = [(0, 10), (0.01, 5), (-2, 2)]


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2]


OBSERVED = decay([3, 1.2, 0.5]) + np.random.default_rng(0).normal(0, 0.05, len(TIMES))


def fit(model=decay, bounds=BOUNDS, **settings):
    return raypso.fit(
        model, bounds, **{"observed": OBSERVED, "max_evals": 160, "seed": 1} | settings
    )


def figures(result):
    """All that must be the same to the bit, wherever and however the fit ran."""
    keys = "fun", "x", "nfev", "residuals", "stderr", "intervals", "covariance"
    return repr([np.array(result[key], float).tolist() for key in keys] + [result["warnings"]])

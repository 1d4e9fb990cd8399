"""The numerical parts of `auto`, each beside an independent answer."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from support import need_module

from raypso.kernels.quadratic import orthonormalise
from raypso.strategies.auto.cma_es import CmaEs, rates
from raypso.strategies.auto.curvature import Curvature
from raypso.strategies.auto.quadratic_model import (
    LocalModel,
    least_squares_quadratic,
    steps_within,
)
from raypso.strategies.auto.quadratic_programme import nearest_feasible


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.mark.parametrize(("n", "population"), [(2, 6), (5, 8), (10, 10), (10, 64), (20, 200)])
def test_cma_es_follows_cma_on_the_same_samples(n, population, random):
    need_module("cma")
    import cma

    options = {"popsize": population, "seed": 1, "verbose": -9, "CMA_mirrors": 0}
    theirs = cma.CMAEvolutionStrategy(np.ones(n), 2, options | {"updatecovwait": 0})
    ours, r = CmaEs(np.ones(n), 2.0, np.ones(n)), rates(n, population)
    # For the step size `cma` has two constants of its own, and raypso those of Hansen's tutorial.
    theirs.adapt_sigma.initialize(theirs)
    theirs.adapt_sigma.cs, theirs.adapt_sigma.damps = r.c_sigma, r.d_sigma
    stretch = np.linalg.qr(random.normal(size=(n, n)))[0] * np.logspace(0, 1, n)
    for _ in range(20):
        points = theirs.ask()
        costs = ((np.array(points) @ stretch) ** 2).sum(axis=1)
        ours.update(ours.normals_of(np.array(points)[costs.argsort()]), r)
        assert ours.renew_root()
        theirs.tell(points, costs.tolist())
        np.testing.assert_allclose(ours.mean, theirs.mean, atol=1e-9)
        # It has the expected length of a normal sample to only five digits.
        np.testing.assert_allclose(ours.sigma, theirs.sigma, rtol=1e-4)
        np.testing.assert_allclose(ours.covariance, theirs.sm.C, atol=2e-4)


def test_both_models_recover_a_quadratic(random):
    root, slope = random.normal(size=(4, 4)), random.normal(size=4)
    hessian, z = root @ root.T, random.normal(size=(200, 4))
    z[0] = 0
    values = z @ slope + ((z @ hessian) * z).sum(axis=1) / 2
    for found, true in zip(least_squares_quadratic(z, values), (slope, hessian), strict=True):
        np.testing.assert_allclose(found, true, atol=1e-7)
    model = LocalModel(z, np.column_stack([values, -values]), 1.0, 0.0)
    np.testing.assert_allclose(model.slopes, np.column_stack([slope, -slope]), atol=0.05)
    np.testing.assert_allclose(model.hessian(np.array([3.0, 1.0])), 2 * hessian, atol=0.2)


@pytest.mark.parametrize("curvatures", [[0.5, 2, 30], [-1, 0, 5]])
def test_a_trust_region_step_is_nearly_the_best_within_its_radius(curvatures, random):
    slope, curvatures = np.array([1.0, -2, 3]), np.array(curvatures, float)
    radii = np.array([0.01, 1, 100])
    for step, radius in zip(steps_within(slope, curvatures, radii), radii, strict=True):
        others = random.normal(size=(20_000, 3))
        others *= radius * random.random((20_000, 1)) / np.linalg.norm(others, axis=1)[:, None]
        assert np.linalg.norm(step) <= radius
        best = (others @ slope + others**2 @ curvatures / 2).min()
        assert step @ slope + step**2 @ curvatures / 2 < 0.6 * best


def test_the_nearest_feasible_point_is_that_of_slsqp(random):
    for _ in range(20):
        free, normals = 3 * random.normal(size=5), random.normal(size=(4, 5))
        excess, room = random.uniform(-1, 0.1, 4), np.array([[-1.0] * 5, [1.0] * 5])
        expected = minimize(
            lambda w, free=free: (w - free) @ (w - free), np.zeros(5), method="SLSQP", tol=1e-10,
            bounds=room.T, constraints=LinearConstraint(normals, -np.inf, -excess),
        )  # fmt: skip
        step = nearest_feasible(free, normals, excess, np.eye(5), room)
        np.testing.assert_allclose(step.whitened, expected.x, atol=1e-4)


def test_damping_keeps_the_curvature_convex_and_still_learns():
    curvature, step = Curvature(2), np.array([1.0, 0])
    curvature.learn(step, -step, damped=True, guess=1.0)
    np.testing.assert_allclose(curvature.matrix, np.diag([0.2, 1]))


def test_directions_are_orthonormal_in_groups(random):
    rows = random.normal(size=(7, 4))
    orthonormalise(rows)
    for group in rows[:4], rows[4:]:
        np.testing.assert_allclose(group @ group.T, np.eye(len(group)), atol=1e-12)

"""Both neighbour searches against the oracle, on the swarms that break shortcuts."""

import numpy as np
import oracle
import pytest

from raypso.kernels.merit import WORST
from raypso.kernels.neighbours.exact import METRICS
from raypso.kernels.neighbours.grid import BEYOND, GridMaker, aligned, estimate, padded
from raypso.kernels.neighbours.scan import ScanSearch
from raypso.kernels.neighbours.tree import TreeSearch
from raypso.kernels.team import Team


def clusters(rng, n, d):
    centres = rng.normal(size=(3, d)) * 100
    return centres[rng.integers(3, size=n)] + rng.normal(size=(n, d)) * 10.0 ** rng.integers(-12, 0)


def mirrored(rng, n, d):
    """Distances from a centre that differ far below float32's resolution."""
    directions = rng.normal(size=(n, d))
    points = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    points[rng.integers(n, size=3)] = 0
    return 7 + points * (1 + 1e-10 * rng.normal(size=(n, 1)))


SWARMS = {
    "spread": lambda rng, n, d: rng.uniform(-500, 500, (n, d)),
    "lattice": lambda rng, n, d: rng.integers(3, size=(n, d)).astype(float),
    "coincident": lambda rng, n, d: rng.normal(size=(4, d))[rng.integers(4, size=n)],
    "one point": lambda rng, n, d: np.full((n, d), 3.7),
    "contracted": lambda rng, n, d: 1e6 * (1 + 1e-12 * rng.normal(size=(n, d))),
    "last bits": lambda rng, n, d: 1 + 2.0**-52 * rng.integers(4, size=(n, d)),
    "all scales": lambda rng, n, d: (
        rng.normal(size=(n, d)) * 10.0 ** rng.uniform(-200, 140, (n, 1))
    ),
    "underflowing": lambda rng, n, d: rng.normal(size=(n, d)) * 1e-162,
    "clusters": clusters,
    "sphere shell": mirrored,
    "core and strays": lambda rng, n, d: (
        rng.normal(size=(n, d)) * rng.choice([1e-9, 1e-9, 1], (n, 1))
    ),
    "nested": lambda rng, n, d: rng.normal(size=(n, d)) * 10.0 ** rng.uniform(-7, 0, (n, 1)),
    "needle": lambda rng, n, d: rng.normal(size=(n, d)) * np.r_[1e5, np.ones(d - 1)],
}


@pytest.mark.parametrize("search_type", [ScanSearch, TreeSearch])
@pytest.mark.parametrize("distance", METRICS)
@pytest.mark.parametrize("shape", SWARMS)
@pytest.mark.more
def test_search_matches_the_oracle(search_type, distance, shape):
    rng = np.random.default_rng(list(SWARMS).index(shape))
    for case in range(14):
        n = int(rng.choice([1, 2, 7, 16, 17, 33, 100, 257])) if case else 700
        d = int(rng.choice([1, 2, 3, 8, 13, 50])) if case else 9
        k = min(n, int(rng.choice([1, 2, 5, 8, 9, 17, n // 2 + 1, max(n - 1, 1), n])))
        positions = SWARMS[shape](rng, n, d)
        merits = rng.integers(rng.choice([3, 10**6]), size=n)
        first = int(rng.integers(n)) if case % 2 else 0
        to_beat = rng.choice([WORST, WORST, *merits[:2]], size=n - first)
        fittest = oracle.fittest_neighbours(positions, merits, k, distance)[first:]
        expected = np.where(merits[fittest] < to_beat, fittest, -1)

        team = Team(1 + case % 2)
        search = search_type(n, d, k, METRICS[distance], team)
        search(rng.normal(size=(n, d)), merits, first, to_beat)  # leaves stale scratch behind
        np.testing.assert_array_equal(search(positions, merits, first, to_beat), expected)
        team.close()


@pytest.mark.parametrize("search_type", [ScanSearch, TreeSearch])
def test_every_k(search_type):
    rng = np.random.default_rng(1)
    positions, merits = rng.integers(5, size=(70, 3)).astype(float), rng.permutation(70)
    for k in range(1, 71):
        search = search_type(70, 3, k, METRICS["euclidean"], Team(1))
        np.testing.assert_array_equal(
            search(positions, merits, 0, np.full(70, WORST)),
            oracle.fittest_neighbours(positions, merits, k, "euclidean"),
        )


@pytest.mark.parametrize("distance", METRICS)
@pytest.mark.parametrize("shape", SWARMS)
@pytest.mark.parametrize(("n", "k"), [(1301, 1), (1301, 6), (1301, 70), (8300, 3)])
def test_large_swarms_match_the_oracle(shape, distance, n, k):
    """Only these sizes have crowds, minima and, past 8192 particles, groups of several blocks."""
    rng = np.random.default_rng([list(SWARMS).index(shape), n, k])
    positions = SWARMS[shape](rng, n, 5)
    # Along a slope nearly every particle is a candidate, and in coarse steps many tie.
    merits = positions[:, 0].argsort().argsort() // 3 if k % 2 == 0 else rng.integers(999, size=n)
    first, stop = (0, n) if distance == "euclidean" else (n // 3, n // 3 + 700)
    to_beat = np.where(rng.random(stop - first) < (0.9 if n < 8000 else 0.1), WORST, 0)
    team = Team(2)
    chosen = ScanSearch(n, 5, k, METRICS[distance], team)(positions, merits, first, to_beat)
    team.close()
    assert (chosen[to_beat == 0] == -1).all()
    asked = rng.permutation(np.flatnonzero(to_beat))[: 250_000 // n]
    np.testing.assert_array_equal(
        chosen[asked], oracle.fittest_neighbours(positions, merits, k, distance, first + asked)
    )


@pytest.mark.parametrize("distance", METRICS)
@pytest.mark.parametrize("width", [1, 2, 9, 50, 40_000])
def test_the_grid_s_margin_holds_and_is_needed(distance, width):
    """Points on a diagonal round the same way in every coordinate, which is the worst case."""
    count, root = 200 if width < 100 else 40, np.sqrt if distance == "euclidean" else np.abs
    line = np.r_[0, 1, -1, np.random.default_rng(1).uniform(-1, 1, count - 3)]
    places, estimates = np.arange(count), aligned(count, padded(count))
    maker = GridMaker(count, width, METRICS[distance], Team(1))
    grid = maker(np.outer(line, np.ones(width)), places)
    estimate(grid.metric, grid.panels, places, 0, padded(count), estimates)
    assert estimates[:, :count].max() < BEYOND - 1 and estimates[:, count:].min() >= BEYOND
    true = np.abs(line - line[:, None]) * root(
        oracle.distances_from(0, np.ones((1, width)), distance)
    )
    errors = np.abs(root(estimates[:, :count]) - grid.scale * true)
    assert 0.85 * grid.margin < errors.max() < grid.margin

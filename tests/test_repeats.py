"""`auto` never pays twice for one point."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import answer, record_of

import raypso
from raypso.engines.queue import known

GRID = {"bounds": [(0, 9)] * 3, "integrality": [True] * 3, "seed": 1}


def logged(calls):
    return lambda x: calls.append(tuple(x)) or float(((x - [3, 7, 2][: len(x)]) ** 2).sum())


@pytest.mark.parametrize("mode", [{}, {"asynchronous": True}, {"particles": 64}], ids=str)
@pytest.mark.more
def test_a_small_space_is_used_up_and_the_run_says_so(mode):
    result = raypso.minimize(logged(calls := []), max_evals=5000, **GRID, **mode)
    assert sorted(calls) == list(itertools.product(range(10), repeat=3))
    assert (result.nfev, result.fun, result.success) == (1000, 0, True)
    assert "used up" in result.message
    assert calls.index((3, 7, 2)) < 300


def test_a_budget_below_the_size_of_the_space_is_spent_on_new_points():
    result = raypso.minimize(logged(calls := []), max_evals=999, **GRID)
    assert len(set(calls)) == len(calls) == 999 and "limit of 999" in result.message


def test_real_parameters_that_end_on_their_bounds_are_not_repeated_either():
    calls = []
    raypso.minimize(lambda x: calls.append(tuple(x)) or x.sum(), [(0, 1)] * 2, seed=1)
    assert len(set(calls)) == len(calls) == 8008


def test_choices_log_integers_and_fixed_values():
    calls = []
    parameters = {
        "n": {"low": 1, "high": 300, "integer": True, "scale": "log"},
        "kind": {"choices": ["u", "v"]},
        "g": 9.81,
    }
    result = raypso.minimize(
        lambda p: calls.append(str(p)) or p["n"], parameters=parameters, seed=1
    )
    assert len(set(calls)) == len(calls) == result.nfev == 600


def test_a_range_of_only_a_few_floats_is_used_up():
    result = raypso.minimize(lambda x: x[0], [(1, 1 + 4 * 2.0**-52)], seed=1)
    assert (result.nfev, result.fun) == (5, 1) and "used up" in result.message


@pytest.mark.more
def test_only_the_feasible_points_count_where_a_constraint_is_kept():
    total = LinearConstraint([1, 1, 1], 12, 12, keep_feasible=True)
    result = raypso.minimize(logged(calls := []), constraints=total, **GRID)
    assert sorted(calls) == [x for x in itertools.product(range(10), repeat=3) if sum(x) == 12]
    assert result.success and result.fun == 0


def test_a_swarm_ends_too():
    swarm, seen = raypso.Swarm([(0, 3)] * 2, integrality=[True] * 2, seed=1), []
    while not swarm.done:
        seen += map(tuple, points := swarm.ask())
        assert len(points) == 8
        swarm.tell(points.sum(axis=1))
    assert len(set(seen)) == len(seen) == swarm.result.nfev == 16
    assert len(raypso.Swarm([(0, 3)] * 2, integrality=[True] * 2, seed=1).suggest(99)) == 16


def test_a_resumed_run_remembers_its_points():
    calls = []
    whole = raypso.minimize(logged([]), max_evals=2000, db="whole.db", **GRID)
    raypso.minimize(logged(calls), max_evals=400, db="cut.db", **GRID)
    assert answer(raypso.resume("cut.db", logged(calls), max_evals=2000)) == answer(whole)
    assert len(set(calls)) == len(calls) and record_of("cut.db") == record_of("whole.db")
    assert answer(raypso.resume("cut.db", logged([]), max_evals=3000)) == answer(whole)


@pytest.mark.more
def test_a_long_run_forgets_its_oldest_points_in_the_same_way_when_resumed(monkeypatch):
    monkeypatch.setattr(known, "MOST_KNOWN", 1024)
    settings = GRID | {"bounds": [(0, 19)] * 3}
    whole = raypso.minimize("sphere", max_evals=4000, db="whole.db", **settings)
    raypso.minimize("sphere", max_evals=800, db="cut.db", **settings)
    for budget in 1200, 2400:
        raypso.resume("cut.db", max_evals=budget)
    assert answer(raypso.resume("cut.db", max_evals=4000)) == answer(whole)
    assert record_of("cut.db") == record_of("whole.db")
    points = np.asarray(raypso.open_run("whole.db").positions).reshape(-1, 3)
    assert all(len(np.unique(points[n : n + 500], axis=0)) == 500 for n in range(0, 3500, 100))

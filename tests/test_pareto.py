"""Several objectives from Python: the front is right, whatever the function is like."""

import collections
import dataclasses
import pickle

import moocore
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint
from trade_offs import BOUNDS, Logged, front_of, same_front, sphere_octant, two_bowls

import raypso
from raypso.fronts.hypervolume import hypervolume
from raypso.fronts.shape import ends_of, knee_of, normalised
from raypso.fronts.thinning import thinned


def pareto(fun=two_bowls, bounds=BOUNDS, **settings):
    return raypso.pareto(fun, bounds, **{"max_evals": 400, "seed": 1} | settings)


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_the_result_is_the_front_of_all_that_was_evaluated(count):
    logged = Logged(lambda x: sphere_octant(x, count).round(2))
    result = pareto(logged, [(0, 1)] * 7, objectives=count, max_evals=1510)
    points, values = np.array(logged.points), np.array(logged.values)
    assert result.success and result.nfev == len(points) == 1510
    assert sorted(result.ids) == front_of(values) and result.front_size == len(result.ids)
    assert (result.x == points[result.ids]).all() and (result.fun == values[result.ids]).all()
    assert result.hypervolume == pytest.approx(moocore.hypervolume(values, result.reference))
    assert (result.fun < result.reference).all() and (np.diff(result.fun[:, 0]) >= 0).all()
    assert (result.fun[list(result.ends.values())].diagonal() == values.min(axis=0)).all()
    assert np.median(np.linalg.norm(result.fun, axis=1)) < 1.04


def test_a_known_front_is_covered_from_end_to_end():
    result = pareto(max_evals=2000, objectives={"a": {"reference": 3}, "b": {"reference": 3}})
    assert 0.995 * 7.5 < result.hypervolume < 7.5  # the true front is sqrt(a) + sqrt(b) = sqrt(3)
    assert result.fun.min(axis=0).max() < 1e-3
    assert result.fun[result.knee] == pytest.approx([0.75, 0.75], abs=0.1)


def test_the_objectives_scales_and_directions_need_no_tuning():
    factors = np.array([2.0**-40, -(2.0**30)])
    scaled = pareto(lambda x: factors * two_bowls(x), objectives=["leak", "profit:max"])
    plain = pareto()
    assert (scaled.x == plain.x).all() and (scaled.fun == factors * plain.fun).all()
    assert list(scaled.ends.values()) == list(plain.ends.values()) and scaled.knee == plain.knee
    assert scaled.hypervolume == pytest.approx(plain.hypervolume / 1024)


@pytest.mark.parametrize(
    ("settings", "signs"),
    [
        ({"maximize": True}, [-1, -1]),
        ({"maximize": [True, False]}, [-1, 1]),
        ({"objectives": {"a": "max", "b": "minimise"}, "maximize": False}, [-1, 1]),
        ({"objectives": "a, b:max"}, [1, -1]),
    ],
)
def test_ways_to_maximise(settings, signs):
    result = pareto(lambda x: np.multiply(signs, two_bowls(x)), max_evals=100, **settings)
    assert (result.fun * signs == pareto(max_evals=100).fun).all()


BUFFER, Swapped = np.zeros(2), collections.namedtuple("Swapped", "b a")
Design = dataclasses.make_dataclass("Design", ["b", "a"])


@pytest.mark.parametrize(
    ("form", "vectorized"),
    [
        (lambda a, b: [a, b], False),
        (lambda a, b: np.add([a, b], 0, out=BUFFER), False),
        (lambda a, b: {"b": b, "other": "text", "a": a}, False),
        (lambda a, b: pd.Series({"b": b, "a": a}), False),
        (lambda a, b: Swapped(b, a), False),
        (lambda a, b: Design(b, a), False),
        (lambda a, b: [np.array([a]), b], False),
        (lambda a, b: np.column_stack([a, b]), True),
        (lambda a, b: np.array([a, b]), True),
        (lambda a, b: (a, b), True),
        (lambda a, b: {"b": b, "a": a}, True),
        (lambda a, b: pd.DataFrame({"b": b, "a": a}), True),
    ],
)
@pytest.mark.parametrize("settings", [{"particles": 2}, {"particles": 3}, {"retries": 1}], ids=str)
def test_every_form_of_answer_gives_the_same_front(form, vectorized, settings):
    settings = settings | {"max_evals": 60, "objectives": ["a", "b"]}
    result = pareto(lambda x: form(*two_bowls(x)), vectorized=vectorized, **settings)
    assert same_front(result, pareto(**settings))


@pytest.mark.parametrize(
    ("fun", "settings", "message"),
    [
        (lambda x: 1.0, {}, "returned 1 value; expected 2 values for the objectives f1, f2"),
        (lambda x: x, {}, "returned 3 values; expected 2"),
        (lambda x: (1.0, None), {}, "returned None"),
        (lambda x: (1.0, 2j), {}, "the complex number"),
        (lambda x: np.ma.array([1, 2], mask=[0, 1]), {}, "a masked value"),
        (lambda x: {"cost": 1, "mass": 2}, {}, "no 'f1', only 'cost', 'mass' .list the names"),
        (lambda x: x, {"vectorized": True}, r"shape \(20, 3\); expected shape \(20, 2\)"),
        (lambda x: x[:2], {"vectorized": True, "particles": 3}, "expected 2 values"),
        (two_bowls, {"objectives": 1}, "for one, use minimize"),
        (two_bowls, {"objectives": 6}, "2 to 5, not 6"),
        (two_bowls, {"objectives": ["a", "a"]}, "a is named twice"),
        (two_bowls, {"objectives": ["min", "max"]}, "give each direction with a name"),
        (two_bowls, {"objectives": {"a", "b"}}, "a set has no order"),
        (two_bowls, {"objectives": {"a": "up", "b": "min"}}, "a: 'up' is not one of min, max"),
        (two_bowls, {"objectives": {"a": {"maximise": True}, "b": {}}}, "did you mean maximize"),
        (two_bowls, {"objectives": {"a": {"pattern": "(.)"}, "b": {}}}, "output of a command"),
        (two_bowls, {"objectives": {"a": "min", "b": "max"}, "maximize": True}, "contradicts"),
        (two_bowls, {"objectives": ["a", "b:max"], "maximize": True}, "is ambiguous"),
        (two_bowls, {"objectives": [{"name": "a"}, {"name": "b"}]}, "must be one table"),
        ([sum, min], {}, "from one function"),
        (two_bowls, {"maximize": [True] * 3}, "3 entries for 2 objectives"),
        (two_bowls, {"target": 0}, "target: does not apply"),
        (two_bowls, {"noisy": True}, "noisy: does not apply"),
        (two_bowls, {"w": 0.5}, "only with the method auto, not with classic, which is selected"),
        ("sphere", {}, "a built-in gives one number"),
    ],
)
def test_bad_input(fun, settings, message):
    with pytest.raises(raypso.InputError, match=message):
        pareto(fun, **settings)


def test_only_feasible_points_are_on_the_front():
    logged = Logged(two_bowls)
    result = pareto(logged, max_evals=1500, constraints=NonlinearConstraint(lambda x: x[0], 1.5, 9))
    feasible = np.flatnonzero(np.array(logged.points)[:, 0] >= 1.5)
    assert sorted(result.ids) == feasible[front_of(np.array(logged.values)[feasible])].tolist()
    assert result.violation == 0 and np.median(result.x[:, 0]) < 1.52


@pytest.mark.parametrize(
    "constraint",
    [
        {"coefficients": [1, -1, 0], "low": 0.5, "high": 0.5},
        NonlinearConstraint(lambda x: x[0] - x[1], 0.5, 0.5, keep_feasible=True),
        NonlinearConstraint(lambda x: x[0] - x[1], 0.5, 0.5),
    ],
)
def test_an_equality(constraint):
    references = {"a": {"reference": 3.125}, "b": {"reference": 3.125}}
    result = pareto(max_evals=1500, constraints=constraint, objectives=references)
    assert result.x[:, 0] - result.x[:, 1] == pytest.approx(0.5, abs=1.1e-7)
    assert 0.95 * 7.5 < result.hypervolume < 7.5


@pytest.mark.parametrize(
    ("fun", "settings", "message"),
    [
        (two_bowls, {"constraints": {"type": "ineq", "fun": lambda x: x[0] - 9}}, "no feasible"),
        (lambda x: (x[0], np.nan), {}, "NaN or infinite at every point"),
        (lambda x: (x[0], np.inf), {}, "NaN or infinite at every point"),
        (lambda x: (x[0], -np.inf), {}, "no finite optimum"),
    ],
)
def test_an_empty_front_is_no_success(fun, settings, message):
    result = pareto(fun, **settings)
    assert not result.success and message in result.message
    assert (result.x.shape, result.fun.shape, result.knee) == ((0, 3), (0, 2), None)


@pytest.mark.parametrize("budget", [1000, 4000])
@pytest.mark.parametrize(
    "fun", [lambda x: (x[0], -x[0]), lambda x: (x[1] ** 2, (x[1] - 1) ** 2 - np.log1p(x[0]))]
)
def test_a_front_that_runs_off_on_an_open_side_is_no_success(fun, budget):
    result = pareto(fun, [(0, None), (-1, 2)], x0=[1, 0], max_evals=budget)
    assert not result.success and "diverged" in result.message and "x1 = " in result.message


@pytest.mark.parametrize("bounds", [[(None, None)] * 3, [(-1e9, 1e9)] * 3])
def test_open_and_generous_bounds(bounds):
    result = pareto(bounds=bounds, x0=[3, -2, 5], max_evals=2000)
    assert result.success and moocore.hypervolume(result.fun, [3, 3]) > 0.98 * 7.5


@pytest.mark.parametrize("failure", [np.nan, (0.0, np.nan), (-1.0, np.inf), (1e308, 1e308), None])
def test_failures_and_penalties_stay_off_the_front(failure):
    def fragile(x):
        return two_bowls(x) if x[1] < 0.6 else failure or 1 / 0

    result = pareto(fragile, on_failure="worst", max_evals=1200)
    assert result.success and (result.x[:, 1] < 0.6).all()
    assert moocore.hypervolume(result.fun, [3, 3]) > 0.96 * 7.5


@pytest.mark.parametrize("other", [lambda a: 2 * a, lambda a: 0.0])
def test_objectives_that_do_not_conflict(other):
    result = pareto(lambda x: (a := two_bowls(x)[0], other(a)))
    assert result.success and len(result.x) == 1 and result.fun[0, 0] < 1e-6
    assert result.hypervolume > 0


def test_a_small_space_of_named_parameters_is_used_up_without_a_repeat():
    def design(p):
        weight = {"steel": 8, "wood": 1, "glass": 9}[p["stuff"]]
        return p["bars"] * weight, 1 / (p["bars"] * min(weight, 8) ** 1.5)

    logged = Logged(design)
    parameters = {
        "bars": {"low": 1, "high": 30, "integer": True},
        "stuff": {"choices": ["steel", "wood", "glass"]},
    }
    result = pareto(logged, None, parameters=parameters)
    assert "used up" in result.message and len({str(p) for p in logged.points}) == result.nfev == 90
    assert sorted(result.ids) == front_of(np.array(logged.values))
    table = pd.DataFrame(result.parameters)
    assert [list(design(row)) for row in table.to_dict("records")] == result.fun.tolist()


def test_a_large_front_is_thinned_and_keeps_its_ends_and_knee():
    whole, thin = (pareto(max_evals=2000, front_size=size) for size in (None, 15))
    assert len(thin.x) == 15 < thin.front_size == len(whole.x) and set(thin.ids) < set(whole.ids)
    assert (thin.ids[[0, thin.knee, -1]] == whole.ids[[0, whole.knee, -1]]).all()
    gaps, holes = (np.linalg.norm(np.diff(r.fun, axis=0), axis=1) for r in (thin, whole))
    assert gaps.max() < 2 * gaps.min() + holes.max() < 3 * gaps.min()


@pytest.mark.parametrize("count", [2, 3, 5])
def test_thinning_always_takes_the_farthest_point(count):
    points = np.random.default_rng(1).random((700, count)) ** 3
    chosen = [5, 9]
    while len(chosen) < 90:
        chosen.append(np.linalg.norm(points[:, None] - points[chosen], axis=2).min(1).argmax())
    assert thinned(points, 90, np.array([5, 9, 5])).tolist() == sorted(chosen)


@pytest.mark.parametrize(
    ("front", "knee"),
    [
        ([[0, 9], [1, 1.5], [3, 1.4], [9, 1]], 1),
        ([[0, 1], [0.3, 0.95], [0.7, 0.7], [0.95, 0.3], [1, 0]], 2),  # no bulge
        ([[-1e-9, 1e9], [0, 9], [1, 1.5], [3, 1.4], [9, 1]], 2),  # an outlier
        ([[0, 1], [0.1, 0.83], [0.5, 0.46], [1, 0]], 1),  # a slight kink
    ],
)
def test_ends_and_knee(front, knee):
    shares = normalised(np.array(front, float))
    assert knee_of(shares) == knee and ends_of(shares).tolist() == [0, len(front) - 1]


def test_the_estimate_of_a_large_hypervolume():
    front = moocore.generate_ndset(600, 5, "simplex", seed=1) * [1, 1e6, 1e-6, 1, 1]
    exact, rough = (hypervolume(front, 1.1 * front.max(axis=0), mode) for mode in (False, True))
    assert rough != exact and rough == pytest.approx(exact, rel=0.01)


def test_the_callback_sees_the_front_grow_and_changes_nothing():
    seen = []
    result = pareto(callback=lambda so_far: seen.append(so_far) or so_far.nfev == 300)
    assert same_front(result, pareto(max_evals=300)) and same_front(result, seen[-1])
    assert same_front(seen[3], pareto(max_evals=100))
    assert (np.diff([so_far.hypervolume for so_far in seen]) >= 0).all()


def test_a_stall_is_that_of_the_whole_front():
    def easy_first(x):
        return float(x[0] > 0), two_bowls(x)[1]

    result = pareto(easy_first, stall=20, stall_tolerance=1e-9, max_evals=9000)
    assert "stalled" in result.message and result.fun[:, 1] == pytest.approx([1, 0], abs=1e-3)


def test_progress_beyond_the_reference_is_no_stall(caplog):
    goals = {"a": {"reference": 0.5}, "b": {"reference": 0.5}}
    result = pareto(objectives=goals, stall=5, stall_tolerance=1e-3)
    assert result.nfev == 400 and result.hypervolume == 0 and "than the reference" in caplog.text


@pytest.mark.parametrize("penalty", [1e4, 1e30])
def test_a_penalty_in_one_objective_does_not_spoil_the_rest(penalty, caplog):
    result = pareto(
        lambda x: (x[0], penalty) if x[0] < -1 else two_bowls(x), stall=10, max_evals=1500
    )
    assert result.nfev == 1500 and moocore.hypervolume(result.fun, [3, 3]) > 0.99 * 7.5
    assert result.fun[result.knee] == pytest.approx([0.75, 0.75], abs=0.15)
    assert "if that is a penalty" in caplog.text


def test_a_swarm_visits_the_same_points_and_can_be_pickled():
    swarm = raypso.Swarm(BOUNDS, objectives=2, max_evals=410, seed=1)
    while not swarm.done:
        swarm.tell([two_bowls(x) for x in swarm.ask()])
        swarm = pickle.loads(pickle.dumps(swarm))
    assert same_front(swarm.result, pareto(max_evals=410))


def test_a_swarm_takes_results_in_any_order():
    swarm, random = raypso.Swarm(BOUNDS, objectives=["a", "b"], seed=1), np.random.default_rng(1)
    waiting, values = swarm.suggest(50), {}
    with pytest.raises(raypso.InputError, match="value: got 1 value; expected 2"):
        swarm.observe(0, 1.0)
    for turn in range(999):
        trial = waiting.pop(random.integers(len(waiting)))
        if turn % 9:
            values[trial.id] = two_bowls(trial.x)
        swarm.observe(
            trial.id, dict(zip("ab", values[trial.id], strict=True)) if turn % 9 else None
        )
        waiting += swarm.suggest()
    ids = np.array(sorted(values))
    assert sorted(swarm.result.ids) == ids[front_of(np.array([values[n] for n in ids]))].tolist()
    assert moocore.hypervolume(swarm.result.fun, [3, 3]) > 0.97 * 7.5


def test_noise_is_mentioned_once(caplog):
    random = np.random.default_rng(1)
    pareto(lambda x: two_bowls(x) + random.normal(0, 0.05, 2), max_evals=2000)
    assert caplog.text.count("seem noisy") == 1 and "noisy=True" not in caplog.text
    caplog.clear()
    pareto(lambda x: (x[0], 1 - x[0] + (x[1:] ** 0.1).sum()), [(0, 1)] * 4, max_evals=2000)
    assert not caplog.text


def test_a_start_on_a_local_front_does_not_hold_the_search():
    def two_valleys(x):
        height = min(0.5 + ((x[1:] - 0.15) ** 2).sum(), 4 * ((x[1:] - 0.8) ** 2).sum())
        return x[0] + height, 1 - x[0] + height

    result = pareto(two_valleys, [(0, 1)] * 4, x0=[0.5, 0.15, 0.15, 0.15], max_evals=6000)
    assert np.median(result.fun.sum(axis=1)) < 1.01

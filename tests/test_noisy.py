"""`noisy=True`: the result is a mean of fresh repeats, at the point that is best on average."""

import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import (
    RAYPSO,
    ROOT,
    answer,
    family,
    kill_all,
    recorded_iteration,
    sql,
    started,
    wait_until,
)

import raypso
from raypso.strategies.auto.strategy import Auto

BOX = [(-5, 5)] * 2


def sphere(x):
    return float(x @ x)


class Model:
    """A function plus seeded noise, which remembers its calls."""

    def __init__(self, truth=sphere, noise=1.0, seed=1, failures=0.0):
        self.truth, self.noise, self.failures = truth, noise, failures
        self.random, self.calls = np.random.default_rng(seed), []

    def __call__(self, x):
        value = self.truth(x) + self.noise * self.random.normal()
        value = math.nan if self.random.random() < self.failures else value
        self.calls.append((tuple(x), value))
        return value

    def draws_at(self, x):
        return [value for point, value in self.calls if point == tuple(x) and value == value]

    def check(self, result):
        """The result describes the last evaluations at its point."""
        draws = self.draws_at(result.x)[-result.repeats :]
        assert result.success and len(draws) == result.repeats >= 2
        assert result.fun == pytest.approx(np.mean(draws))
        assert result.fun_stderr == pytest.approx(np.std(draws, ddof=1) / len(draws) ** 0.5)


def run(model, bounds=BOX, **settings):
    return raypso.minimize(model, bounds, **{"noisy": True, "seed": 1, "threads": 1} | settings)


def estimate(result):
    return answer(result) | {key: result[key] for key in ("fun_stderr", "repeats")}


@pytest.fixture
def favour(monkeypatch):
    """Replaces the search's favourites by what a function gives."""

    def replace(points):
        monkeypatch.setattr(Auto, "favourites", lambda _: np.array(points(), float).reshape(-1, 2))

    return replace


@pytest.mark.parametrize(
    "settings",
    [{}, {"particles": 1}, {"particles": 2}, {"particles": 128}, {"asynchronous": True}],
    ids=str,
)
@pytest.mark.more
def test_the_result_is_the_mean_of_repeats_at_a_good_point(settings):
    model = Model()
    result = run(model, max_evals=3000, **settings)
    model.check(result)
    assert result.repeats >= 15 and sphere(result.x) < 1


def test_the_draw_that_made_a_point_look_best_is_left_out():
    model = Model(lambda x: 0.0)
    result = run(model, particles=64, iterations=1)
    point, luckiest = min(model.calls[:64], key=lambda call: call[1])
    model.check(result)
    assert tuple(result.x) == point and result.repeats == len(model.draws_at(point)) - 1
    assert luckiest < -2 and abs(result.fun) < 1


@pytest.mark.slow
def test_the_mean_is_nearly_unbiased_where_luck_decides_every_race(favour):
    random = np.random.default_rng(1)
    favour(lambda: random.uniform(-5, 5, (3, 2)))
    results = [run(Model(lambda x: 0.0, seed=n), max_evals=400, seed=n) for n in range(100)]
    errors, stderrs = np.array([(r.fun, r.fun_stderr) for r in results]).T
    assert abs(errors.mean()) < 0.4 * stderrs.mean()
    assert 0.7 < errors.std() / stderrs.mean() < 1.4


def test_repeats_take_an_eighth_of_the_evaluations(favour):
    favour(lambda: [(0.25, 0.5)])
    result = run(Model(), max_evals=2000)
    assert result.x.tolist() == [0.25, 0.5] and 230 < result.repeats <= 252


def test_a_clearly_worse_favourite_drops_out_early(favour):
    places = iter(np.linspace(3, 4, 100))
    favour(lambda: [(next(places), 0), (0.125, 0)])
    model = Model()
    assert run(model, max_evals=2000).x.tolist() == [0.125, 0]
    tried = [len(model.draws_at((place, 0))) for place in np.linspace(3, 4, 100)]
    assert np.count_nonzero(tried) > 10 and max(tried[10:]) <= 2


def test_the_newest_and_most_trusted_favourite_wins_a_tie(favour):
    places = []
    favour(lambda: places.append(len(places) / 100) or [(places[-1], 1), (places[-1], 2)])
    result = run(Model(lambda x: 0.0), max_evals=2000)
    assert result.x[1] == 1 and result.x[0] in places[-2:]


def test_a_favourite_that_always_fails_gives_way(favour):
    favour(lambda: [(4.5, 4.5), (0.125, 0)])
    result = run(Model(lambda x: math.nan if x[0] > 4 else sphere(x), noise=0.01), max_evals=400)
    assert result.success and result.x.tolist() == [0.125, 0]


def test_failed_repeats_are_left_out_of_the_mean():
    model = Model(failures=0.3)
    result = run(model, max_evals=3000)
    model.check(result)
    assert sphere(result.x) < 1


def test_maximize():
    model = Model(lambda x: 7 - sphere(x))
    result = run(model, max_evals=2000, maximize=True)
    model.check(result)
    assert sphere(result.x) < 1 and result.fun == pytest.approx(7, abs=1.5)


def test_a_small_space_of_integers():
    model = Model(lambda x: sphere(x - [1, 2]), noise=0.5)
    result = run(model, [(0, 2)] * 2, integrality=True, max_evals=1000)
    assert result.success and result.nfev == 1000 and result.x.tolist() == [1, 2]
    assert abs(result.fun) < 4 * result.fun_stderr < 0.6


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_favourite_beyond_a_constraint_retreats(favour, noise):
    favour(lambda: [(0.9, 0)])
    limit = NonlinearConstraint(Model(lambda x: x[0], noise, seed=2), 1, np.inf)
    result = run(Model(noise=0.1), constraints=limit, max_evals=3000)
    assert result.success and result.violation == 0
    assert 1 <= result.x[0] < 1.2 and abs(result.x[1]) < 0.5


def test_a_constraint_that_holds_only_by_luck_is_not_met():
    limit = NonlinearConstraint(Model(lambda x: 1.0, seed=2), -np.inf, 0)
    result = run(Model(), constraints=limit, max_evals=3000)
    assert not result.success and result.violation == pytest.approx(1, abs=0.6)


def test_repeats_keep_to_the_bounds_and_to_keep_feasible(favour):
    favour(lambda: [(0, 9), (math.nan, 0)])
    model = Model()
    limit = NonlinearConstraint(lambda x: x[0], 1, np.inf, keep_feasible=True)
    assert run(model, constraints=limit, max_evals=300).success
    assert all(a >= 1 and b <= 5 for (a, b), _ in model.calls)


def test_an_exact_function_gets_few_repeats_and_its_best_value(favour, monkeypatch):
    random = np.random.default_rng(1)
    favour(lambda: random.uniform(-0.1, 0.1, (1, 2)))
    counts, ask = [], Auto.ask
    monkeypatch.setattr(Auto, "ask", lambda auto, count: counts.append(count) or ask(auto, count))
    model = Model(noise=0)
    result = run(model, max_evals=3000)
    assert sum(counts) > 2900
    assert result.fun == min(value for _, value in model.calls) < 1e-6
    assert (result.fun_stderr, result.repeats) == (0, 1)


def test_noise_that_shows_late_is_noticed():
    model, errors = Model(noise=0), []

    def watch(now):
        errors.append(now.fun_stderr)
        model.noise = float(now.nfev > 500)

    result = run(model, max_evals=3000, callback=watch)
    assert errors[55] == 0 and result.fun_stderr > 0.05 and abs(result.fun) < 1.2


@pytest.mark.parametrize("budget", [150, 600])
def test_repeats_that_agree_by_chance_prove_no_target(budget):
    random = np.random.default_rng(1)
    for seed in range(6):
        result = run(
            lambda x: float(random.random() < 0.05 + x @ x / 100),
            target=0.01, max_evals=budget, seed=seed,
        )  # fmt: skip
        assert result.nfev == budget and result.fun_stderr > 0.03


def test_a_yes_or_no_is_not_taken_for_exact():
    random = np.random.default_rng(1)
    results = [
        run(lambda x: float(random.random() < 0.15), max_evals=400, seed=n) for n in range(20)
    ]
    assert all(result.repeats > 1 for result in results)


@pytest.mark.parametrize("budget", [1, 8, 9])
def test_a_run_that_is_too_short_gives_no_estimate(budget):
    model = Model()
    result = run(model, max_evals=budget, particles=8, db="a.db")
    for told in result, raypso.open_run("a.db").result:
        assert math.isnan(told.fun) and math.isnan(told.fun_stderr) and told.repeats == 0
        assert not told.success and "no estimate" in told.message
    assert tuple(result.x) == min(model.calls, key=lambda call: call[1])[0]


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_no_finite_value_is_no_success(value):
    result = run(lambda x: value, stall=5)
    assert not result.success and "finite" in result.message and result.nit <= 5


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_target_goes_by_the_estimate(asynchronous):
    model = Model()
    missed = run(model, target=-0.7, max_evals=1500, asynchronous=asynchronous)
    assert missed.nfev == 1500 and min(value for _, value in model.calls) < -2
    reached = run(Model(), target=2, max_evals=1500, asynchronous=asynchronous)
    assert "target" in reached.message and reached.fun + 2 * reached.fun_stderr <= 2
    assert sphere(reached.x) < 2


def test_a_stall_goes_by_the_estimate(favour):
    """Each favourite is better than the last until the 25th, while no draw beats an early one."""
    heights = iter([*range(25, 0, -1), *[1] * 50])
    favour(lambda: [(next(heights) / 8, 0.625)])
    model = Model(lambda x: 8 * x[0] if x[1] == 0.625 else 50, noise=0.01)
    result = run(lambda x: model(x) - 1000 * (len(model.calls) == 20), stall=15, max_evals=20_000)
    assert "stalled" in result.message and result.fun == pytest.approx(1, abs=0.01)


def test_every_view_gives_the_estimate(cli):
    seen = []
    result = run(Model(), max_evals=800, db="a.db", callback=seen.append)
    recorded = raypso.open_run("a.db")
    shown = json.loads(cli("show", "a.db", "--run", 1, "--json").stdout)
    for view in seen[-1], recorded.result, shown, raypso.resume("a.db"):
        assert estimate(view) == estimate(result)
    assert recorded.history["best_fitness"][1:].tolist() == [now.fun for now in seen]
    assert recorded.history["iteration_best"].min() < result.fun - 1
    lines = [line.split() for line in cli("show", "a.db").stdout.splitlines()]
    assert ["standard", "error", f"{result.fun_stderr:.6g}"] in lines
    assert ["repeats", str(result.repeats)] in lines

    plain = raypso.minimize(Model(), BOX, iterations=2, db="a.db")
    assert not {"fun_stderr", "repeats"} & {*plain, *raypso.open_run("a.db").result}
    assert f"+- {result.fun_stderr:.2g}" in cli("show", "a.db").stdout


def test_a_swarm_gives_the_same_however_it_is_looked_at_and_pickled():
    swarm, model = raypso.Swarm(BOX, noisy=True, seed=1, max_evals=400), Model()
    while not swarm.done:
        for trial in swarm.suggest(8):
            swarm.observe(trial.id, model(trial.x))
            assert math.isnan(swarm.result.fun) == (swarm.result.repeats == 0)
        swarm = pickle.loads(pickle.dumps(swarm))
    assert estimate(swarm.result) == estimate(run(Model(), max_evals=400))


@pytest.mark.parametrize("first", [8, 200, 400])
def test_a_run_can_be_extended(first):
    def noise_by_number(start):
        draws = iter(np.random.default_rng(1).normal(size=600)[start:])
        return lambda x: sphere(x) + next(draws)

    run(noise_by_number(0), max_evals=first, particles=8, db="a.db")
    extended = raypso.resume("a.db", noise_by_number(first), max_evals=600, force=True)
    assert estimate(extended) == estimate(run(noise_by_number(0), max_evals=600, particles=8))


def write_program():
    """Its noise is seeded by the evaluation's number, which its directory's name holds."""
    script = """BEGIN {
        n = split(ENVIRON["PWD"], parts, "/"); split(parts[n], name, "-")
        srand(8 * name[2] + name[3] + 1); rand(); printf "%.17g\\n", x * x + rand()
    }"""
    Path("model.awk").write_text(script)
    Path("a.toml").write_text(
        'command = ["sh", "-c", "awk -v x={{x1}} -f model.awk"]\nfiles = ["model.awk"]\n'
        "bounds = [[-5, 5]]\nnoisy = true\nseed = 1\nthreads = 1\nmax_evals = 400"
    )


@pytest.mark.more
def test_a_killed_run_of_a_program_resumes_to_the_same_estimate(cli):
    write_program()
    whole = json.loads(cli("run", "a.toml", "--json").stdout)
    assert whole["fun_stderr"] > 0 and whole["fun"] == pytest.approx(0.5, abs=0.45)
    assert "directory" not in whole and not list(Path().glob("raypso-work/*/best-*"))
    with started(*RAYPSO, "run", "a.toml", "--db", "a.db", "--checkpoint-every", 0.1) as process:
        wait_until(lambda: recorded_iteration("a.db") >= 10)
        kill_all(family(process.pid))
    assert raypso.open_run("a.db").status == "killed"
    text = cli("resume", "a.db").stdout
    assert f"Repeats {whole['repeats']}, standard error {whole['fun_stderr']:.3g}\n" in text
    assert estimate(raypso.open_run("a.db").result) == estimate(whole)
    cli("run", "a.toml", "--db", "b.db", "--max-evals", 203)  # ends within an iteration
    assert estimate(raypso.resume("b.db", max_evals=400)) == estimate(whole)


def test_an_asynchronous_run_keeps_its_repeats_over_a_resume():
    model = Model()
    run(model, max_evals=400, asynchronous=True, db="a.db")
    model.check(raypso.resume("a.db", model, max_evals=410, force=True))


@pytest.mark.parametrize("name", ["format-1.db", "format-2.db"])
def test_an_earlier_file_takes_a_noisy_run(name):
    shutil.copy(ROOT / "tests/databases" / name, "old.db")
    result = run(Model(), max_evals=100, db="old.db")
    rows = sql("old.db", "SELECT best_stderr, repeats FROM runs WHERE repeats IS NOT NULL")
    assert rows == [(result.fun_stderr, result.repeats)]


def test_it_is_for_auto_only(refused):
    words = "run", "--function", "sphere", "--dimensions", 2, "--noisy"
    assert "--noisy: works only with the method auto" in refused(*words, "--method", "classic")
    with pytest.raises(raypso.InputError, match=r"not with classic, which is selected by w$"):
        raypso.Swarm(BOX, noisy=True, w=0.5)

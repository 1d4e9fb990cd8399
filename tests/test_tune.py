"""`SwarmSearch`: alone, and under a real Tuner."""

import itertools
import math
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import need_module

import raypso

need_module("pyarrow")

from ray import tune  # noqa: E402

from raypso.tune import SwarmSearch  # noqa: E402

pytestmark = pytest.mark.more

SPACE = {
    "x": tune.uniform(-5, 5),
    "rate": tune.loguniform(1e-6, 1),
    "model": {"depth": tune.randint(1, 6), "widths": [tune.qrandint(10, 50, 10), 7]},
    "dropout": tune.quniform(0, 0.5, 0.1),
    "solver": tune.choice(["euler", None, (1, 2)]),
    "epochs": 3,
}


def loss_of(config):
    return (
        (config["x"] - 1) ** 2
        + (math.log10(config["rate"]) + 3) ** 2
        + abs(config["model"]["depth"] - 5)
        + abs(config["model"]["widths"][0] - 50) / 10
        + abs(config["dropout"] - 0.3)
        + (config["solver"] is not None)
    )


def search(searcher, loss, trials, at_once=1, first=0):
    """The configs, as Tune would get them if a random one of the running trials ended next."""
    configs, running, random = [], [], np.random.default_rng(0)
    for trial in map(str, range(first, first + trials)):
        if (config := searcher.suggest(trial)) == searcher.FINISHED:
            break
        configs.append(config)
        running.append((trial, config))
        if len(running) == at_once:
            ended, config = running.pop(random.integers(at_once))
            searcher.on_trial_complete(trial_id=ended, result={"loss": loss(config)}, error=False)
    return configs


def searcher_of(space, mode="min", **more):
    return SwarmSearch(space, "loss", mode, seed=1, **more)


@pytest.mark.parametrize(("mode", "at_once"), [("min", 1), ("max", 1), ("min", 7), ("min", 40)])
def test_it_finds_the_best_of_a_mixed_space(mode, at_once):
    sign = 1 if mode == "min" else -1
    configs = search(searcher_of(SPACE, mode), lambda c: sign * loss_of(c), 900, at_once)
    best = min(configs, key=loss_of)
    assert len(configs) == 900 and loss_of(best) < 0.05
    assert best["model"] == {"depth": 5, "widths": [50, 7]}
    assert (best["dropout"], best["solver"], best["epochs"]) == (0.3, None, 3)
    assert all(-5 <= c["x"] <= 5 and 1e-6 <= c["rate"] <= 1 for c in configs)


@pytest.mark.parametrize(
    "domain",
    [
        tune.randint(-2, 3),
        tune.qrandint(1, 4, 1),
        tune.qrandint(-7, 10, 5),
        tune.lograndint(1, 9),
        tune.qlograndint(1, 10, 2),
        tune.quniform(-0.2, 0.7, 0.1),
        tune.quniform(2, 8, 2),
        tune.qloguniform(0.25, 2, 0.25),
        tune.choice([True, 1.5, "a"]),
        tune.choice(["only"]),
    ],
    ids=lambda domain: f"{type(domain).__name__}{domain.domain_str}",
)
def test_a_finite_domain_gives_each_of_tunes_values_once_and_finishes(domain):
    def plain(value):
        return type(value), round(value, 9) if isinstance(value, float) else value

    given = [plain(c["a"]) for c in search(searcher_of({"a": domain}), lambda _: 0, 99, at_once=3)]
    drawn = domain.sample(size=3000, random_state=np.random.default_rng(1))
    drawn = {plain(value.item() if isinstance(value, np.generic) else value) for value in drawn}
    assert len(given) == len(drawn) and set(given) == drawn


def test_a_normal_domain_starts_near_its_mean_and_has_no_bounds():
    space = {"a": tune.randn(100, 1), "b": tune.qrandn(0, 1, 0.5), "c": tune.choice("xy")}
    configs = search(searcher_of(space), lambda c: (c["a"] - 110) ** 2 + abs(c["b"] - 4), 400)
    assert all(98 <= c["a"] <= 102 for c in configs[:5])
    assert any(abs(c["a"] - 110) < 1e-2 and c["b"] == 4 for c in configs)


def test_a_category_may_have_domains_of_its_own():
    kinds = (
        {"kind": "tree", "depth": tune.randint(1, 9)},
        {"kind": "net", "rate": tune.uniform(0, 1)},
    )
    first = {"model": {"kind": "net", "rate": 0.125}}
    searcher = searcher_of({"model": tune.choice(kinds)}, points_to_evaluate=[first])
    configs = search(searcher, lambda c: abs(c["model"].get("depth", 99) - 6), 60)
    assert configs[0] == first and {"model": {"kind": "tree", "depth": 6}} in configs
    assert {tuple(c["model"]) for c in configs} == {("kind", "depth"), ("kind", "rate")}


@pytest.mark.parametrize("at_once", [1, 3])
def test_a_category_without_domains_is_tried_once(at_once):
    searcher = searcher_of({"a": tune.choice([{"b": tune.randint(0, 9)}, "x"])})
    configs = [str(c["a"]) for c in search(searcher, lambda c: len(c["a"]), 99, at_once)]
    assert sorted(configs) == ["x", *(str({"b": b}) for b in range(9))]


def test_noise_brings_no_advice_that_a_searcher_cannot_take(caplog):
    random = np.random.default_rng(1)
    search(searcher_of(SPACE), lambda config: loss_of(config) + random.normal(), 300)
    assert "noisy" not in caplog.text
    raypso.minimize(lambda x: x @ x + random.normal(), [(-5, 5)] * 2, max_evals=300, seed=1)
    assert "noisy=True" in caplog.text


@pytest.mark.parametrize("at_once", [1, 5])
def test_points_to_evaluate_come_first_and_exactly(at_once):
    whole = search(searcher_of(SPACE), loss_of, 25)[::-1]
    whole[0] |= {"x": 0.0, "rate": 0.001}
    partial = {"x": 0.1, "model": {"depth": 2}}
    searcher = searcher_of(SPACE, points_to_evaluate=[*whole, partial])
    *configs, completed = search(searcher, loss_of, 26, at_once)
    assert configs == whole
    assert (completed["x"], completed["model"]["depth"]) == (0.1, 2) and loss_of(completed) > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"space": {"a": {"b": tune.grid_search([1, 2])}}}, "a/b: .* no grid_search"),
        ({"space": {"a": tune.sample_from(lambda: 1)}}, "a: has no range"),
        ({"space": {"a": 1}}, "nothing to search"),
        ({"space": {"a": tune.choice([])}}, "a: choices must be a non-empty"),
        ({"space": {"a": tune.uniform(2, 1)}}, "^a: "),
        ({"metric": ["a", "b"], "mode": ["min", "max"]}, "one name"),
        ({"mode": "least"}, '"min" or "max"'),
        ({"seed": -1}, "seed"),
        ({"points_to_evaluate": {"x": 1}}, "a list"),
        ({"space": SPACE, "points_to_evaluate": [{"x": 6}]}, "x cannot be 6"),
        ({"space": SPACE, "points_to_evaluate": [{"dropout": 0.25}]}, "dropout cannot be"),
        ({"space": SPACE, "points_to_evaluate": [{"model": {"depth": 6}}]}, "model/depth cannot"),
        ({"space": SPACE, "points_to_evaluate": [{"solver": "rk4"}]}, "solver cannot be"),
        ({"space": SPACE, "points_to_evaluate": [{"y": 1}]}, "has no y"),
        ({}, "space: missing"),
        ({"space": SPACE}, "mode: missing"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(raypso.InputError, match=cause):
        SwarmSearch(**arguments).suggest("0")


def test_a_mode_that_contradicts_the_tuners():
    with pytest.raises(raypso.InputError, match="min in SwarmSearch and max in TuneConfig"):
        SwarmSearch(mode="min").set_search_properties("loss", "max", SPACE)


def test_every_kind_of_failure_counts_as_worst():
    searcher = searcher_of({"x": tune.uniform(-5, 5), "y": tune.uniform(-5, 5)})
    failures = itertools.cycle(
        [(None, True), ({"loss": -99}, True), ({}, False), ({"loss": math.nan}, False),
         ({"loss": "n/a"}, False), ({"other": -99}, False)]
    )  # fmt: skip
    losses = []
    for trial in map(str, range(200)):
        x, y = searcher.suggest(trial).values()
        if x < 0:
            searcher.on_trial_complete(trial, *next(failures))
        else:
            losses.append((x - 1) ** 2 + y**2)
            searcher.on_trial_complete(trial, {"loss": losses[-1]})
        searcher.on_trial_complete(trial, {"loss": -99})  # as after a restore
    assert min(losses) < 1e-4 and 100 < len(losses) < 200


def test_a_saved_search_goes_on_as_the_original_does():
    searcher, restored = searcher_of(SPACE), SwarmSearch()
    search(searcher, loss_of, 50, at_once=4)
    searcher.save("saved")
    restored.restore("saved")
    others = restored, pickle.loads(pickle.dumps(searcher)), searcher
    first, *rest = (search(s, loss_of, 50, first=50) for s in others)
    assert rest == [first, first]


@pytest.mark.slow
def test_under_a_tuner_that_is_stopped_and_restored(callers_ray, monkeypatch):
    monkeypatch.setenv("TUNE_GLOBAL_CHECKPOINT_S", "0")
    monkeypatch.setenv("TUNE_DISABLE_AUTO_CALLBACK_LOGGERS", "1")
    space = {
        "x": tune.uniform(-5, 5),
        "net": {"rate": tune.loguniform(1e-4, 1), "act": tune.choice([math.sin, math.cos])},
        "twice": tune.sample_from(lambda config: 2 * config["x"]),
    }

    def trainable(config):
        assert config["twice"] == 2 * config["x"]
        if config["x"] == 4:
            raise ValueError("diverged")
        return {"score": {"value": -((config["x"] - 1) ** 2) + config["net"]["act"](0)}}

    class Stop(tune.Callback):
        def on_step_begin(self, iteration, trials, **_):
            if sum(t.status == "TERMINATED" for t in trials) >= 6 and not os.path.exists("stopped"):
                os.mkdir("stopped")
                raise InterruptedError

    searcher = SwarmSearch(seed=1, points_to_evaluate=[{"x": 4}, {"x": -2, "net": {"rate": 0.01}}])
    tuner = tune.Tuner(
        trainable,
        param_space=space,
        tune_config=tune.TuneConfig(
            search_alg=searcher, metric="score/value", mode="max", num_samples=16,
            max_concurrent_trials=2, reuse_actors=True,
        ),
        run_config=tune.RunConfig(name="a", storage_path=os.getcwd(), callbacks=[Stop()]),
    )  # fmt: skip
    with pytest.raises((InterruptedError, tune.TuneError)):
        tuner.fit()
    results = tune.Tuner.restore(str(Path("a").absolute()), trainable, param_space=space).fit()
    configs = [result.config for result in results if not result.error]
    assert len(results) == 16 and results.num_errors == 1
    assert len({(c["x"], c["net"]["rate"], c["net"]["act"]) for c in configs}) == 15
    assert [c["net"]["rate"] for c in configs if c["x"] == -2][:1] == [0.01]
    searcher.restore_from_dir("a")
    assert searcher._swarm.result.fun == results.get_best_result().metrics["score"]["value"]
    assert searcher._swarm.result.nfev == 16

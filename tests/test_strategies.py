"""What every strategy must do. A new one is listed in STRATEGIES, and passes all of this."""

import numpy as np
import pytest
from support import slow

from raypso.config import choices
from raypso.config.build import build_settings, from_keywords
from raypso.kernels.team import Team
from raypso.objectives.loading import Objective
from raypso.store.checkpoints import read_checkpoint, write_checkpoint
from raypso.store.database import Database
from raypso.strategies import UNASKED, make_strategy
from raypso.swarm.group import Group
from raypso.swarm.worker import Worker
from raypso.trials import Results, Trials

STRATEGIES = [
    *({"method": name} for name in choices.METHODS),
    *({"method": name, "asynchronous": True} for name in ("classic", "constriction")),
    {"method": "classic", "neighbors": 3, "asynchronous": True},
    {"method": "auto", "noisy": True},
    {"method": "auto", "least_squares": True},
    {"method": "auto", "objectives": 2},
]
SPACES = {
    "real": {"bounds": [(-5, 5), (0, 1e-3), (2, 2), (-1e6, 3)]},
    "mixed": {
        "parameters": {
            "rate": {"low": 1e-4, "high": 10, "scale": "log"},
            "cells": {"low": 1, "high": 9, "integer": True},
            "solver": {"choices": ["a", "b", "c"]},
        }
    },
    "constrained": {
        "bounds": [(-5, 5)] * 3,
        "constraints": [{"coefficients": [1, 1, 1], "low": 4}],
    },
}


class Bench:
    """A strategy, and a caller who holds some of its trials back."""

    def __init__(self, **settings):
        built = build_settings(from_keywords({"seed": 1, "particles": 6} | settings))
        self.worker = Worker(built, Group(), Team(1), Objective())
        self.strategy, self.out, self.seen = make_strategy(self.worker), [], []

    def ask(self, count):
        ids, positions = self.strategy.ask(count)
        space = self.worker.space
        assert len(ids) == len(positions) <= count and (len(ids) or self.out or not count)
        assert ids.dtype == np.int64 and positions.shape[1] == len(space.low)
        assert ((space.low <= positions) & (positions <= space.high)).all()
        self.out += zip(ids.tolist(), positions.copy(), strict=True)
        self.seen += [(number, *x) for number, x in zip(ids, positions.tolist(), strict=True)]
        return len(ids)

    def results(self, trials, failures=0.0):
        ids, positions = map(np.array, zip(*trials, strict=True))
        low, high = self.worker.space.box
        unit = (positions - low) / np.where(high > low, high - low, 1)
        results = Results.of(Trials(ids, positions), ((unit - 0.3) ** 2).sum(axis=1))
        if self.worker.settings.least_squares:
            results.residuals = unit - 0.3
        if self.worker.settings.objectives:
            results.objectives = np.column_stack([results.fitness, ((unit - 0.6) ** 2).sum(axis=1)])
        if self.worker.constraints:
            self.worker.constraints.judge(results)
        results.fitness[ids * 0.618 % 1 < failures] = np.nan
        if results.objectives is not None:
            results.objectives[np.isnan(results.fitness)] = np.nan
        return results

    def tell(self, rows, failures=0.0):
        trials = [self.out[row] for row in rows]
        self.out = [trial for row, trial in enumerate(self.out) if row not in set(rows)]
        if trials:
            self.strategy.tell(self.results(trials, failures))

    def stumble(self, random, failures=0.2):
        """Ask for any number, and tell any subset in any order."""
        self.ask(int(random.integers(0, 9)))
        self.tell(random.permutation(len(self.out))[: random.integers(0, 9)].tolist(), failures)

    def best(self):
        return np.nanmin(self.results([(n, np.array(x)) for n, *x in self.seen]).fitness)


@pytest.fixture(
    params=STRATEGIES, ids=lambda settings: "-".join([settings["method"], *list(settings)[1:]])
)
def method(request):
    return request.param


@pytest.fixture(params=SPACES)
def space(request):
    return SPACES[request.param]


def test_every_strategy_is_covered():
    used = {type(Bench(**SPACES["real"], **method).strategy) for method in STRATEGIES}
    assert used == {choices.load(choices.STRATEGIES, name) for name in choices.STRATEGIES}


@pytest.mark.parametrize("particles", [3, 6, 64])
@pytest.mark.parametrize("count", [1, slow(5), 200])
@pytest.mark.more
def test_any_width(method, particles, count):
    bench = Bench(bounds=[(-5, 5)] * 2, particles=particles, **method)
    bench.ask(1)
    first = bench.best()
    while len(bench.seen) < 1500:
        bench.tell(range(len(bench.out)))
        bench.ask(count)
    assert len({number for number, *_ in bench.seen}) == len(bench.seen)
    assert bench.best() < first / 2


@pytest.mark.parametrize("failures", [0, 0.3, 1])
@pytest.mark.more
def test_results_in_any_order_and_failed_ones(method, space, failures):
    bench, random = Bench(**space, **method), np.random.default_rng(1)
    for _ in range(300):
        bench.stumble(random, failures)
    assert len({number for number, *_ in bench.seen}) == len(bench.seen) > 300
    assert not bench.strategy.diverged


@pytest.mark.parametrize("method", [m for m in STRATEGIES if "asynchronous" not in m], ids=str)
def test_the_order_within_an_iteration_does_not_matter(method, space):
    whole, shuffled = Bench(**space, **method), Bench(**space, **method)
    random = np.random.default_rng(1)
    for _ in range(60):
        whole.tell(range(whole.ask(6)))
        shuffled.ask(6)
        while shuffled.out:
            shuffled.tell([random.integers(len(shuffled.out))])
    assert whole.seen == shuffled.seen


def test_a_missing_result_holds_up_only_a_swarm_that_moves_in_step(method):
    bench = Bench(bounds=[(-5, 5)] * 2, **method)
    bench.ask(1)
    for _ in range(300):
        bench.ask(4)
        bench.tell(range(1, len(bench.out)))
    if method["method"] == "auto" or method.get("asynchronous"):
        assert len(bench.seen) == 1201 and bench.best() < 1e-5
    else:
        assert len(bench.seen) == 6
    bench.tell([0], failures=1)
    assert bench.ask(4) == 4


def test_a_result_that_was_not_asked_for_does_no_harm(method, space):
    bench, random = Bench(**space, **method), np.random.default_rng(1)
    for _ in range(60):
        bench.stumble(random)
        point = random.uniform(*bench.worker.space.box)
        bench.strategy.tell(bench.results([(UNASKED, point)]))
    assert len(bench.seen) > 60


@pytest.mark.more
def test_save_and_restore_at_any_point(method, space):
    unbroken, broken = Bench(**space, **method), Bench(**space, **method)
    database = Database("a.db", create=True)
    for step in range(120):
        for bench in unbroken, broken:
            bench.stumble(np.random.default_rng(step))
        with database.writing():
            write_checkpoint(database, 1, broken.strategy.state())
            broken.strategy = make_strategy(broken.worker)
            broken.strategy.restore(read_checkpoint(database, 1))
    assert broken.seen == unbroken.seen


def test_a_state_is_a_copy(method, space):
    bench, random = Bench(**space, **method), np.random.default_rng(1)
    for _ in range(40):
        state = bench.strategy.state()
        arrays = {name: array.copy() for name, array in (state.rows | state.shared).items()}
        bench.stumble(random)
        np.testing.assert_equal(state.rows | state.shared, arrays)

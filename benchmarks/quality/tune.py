"""Ray Tune's searchers, called as Tune's controller calls them, without its processes."""

import itertools
from collections import deque
from typing import Any

import numpy as np

from benchmarks.quality.meter import Meter


def _space(meter: Meter) -> dict[str, Any]:
    from ray import tune

    return {f"x{c}": tune.uniform(*ends) for c, ends in enumerate(meter.problem.bounds.tolist())}


def drive(meter: Meter, searcher: Any) -> None:
    """The meter's width is the number of trials that run at once. The oldest ends first."""
    space, running = _space(meter), deque()
    searcher.set_search_properties("loss", "min", space)
    for trial in map(str, itertools.count()):
        running.append((trial, searcher.suggest(trial)))
        if len(running) == meter.width:
            ended, config = running.popleft()
            loss = meter.one(np.array([config[name] for name in space]))
            searcher.on_trial_complete(ended, result={"loss": loss})


def optuna_tpe(meter: Meter) -> None:
    """Multivariate, and with the constant liar that Optuna advises for parallel trials."""
    from optuna.samplers import TPESampler
    from ray.tune.search.optuna import OptunaSearch

    sampler = TPESampler(seed=meter.seed, multivariate=True, constant_liar=meter.width > 1)
    drive(meter, OptunaSearch(sampler=sampler))


def random_search(meter: Meter) -> None:
    """What Tune does without a searcher: a draw from each domain."""
    space, random = _space(meter), np.random.default_rng(meter.seed)
    while True:
        meter.one(np.array([domain.sample(random_state=random) for domain in space.values()]))

"""`SwarmSearch`: Tune's trials as those of a `Swarm`."""

import contextlib
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from ray.tune.result import DEFAULT_METRIC
from ray.tune.search import Searcher
from ray.tune.utils import flatten_dict

from raypso.api import Swarm
from raypso.config.build import Given, parse
from raypso.errors import InputError
from raypso.logs import log
from raypso.tune.space import Point, Space, has_domains

Config = tuple[Any, ...]  # the values that are in effect

_MOST_REPEATS = 200  # in a row, before a config is tried again after all


class SwarmSearch(Searcher):
    """A Ray Tune searcher that runs raypso's default method, `auto`.

    It takes its space, metric and mode from the `Tuner`, unless they are given here. It has a new
    trial whenever Tune asks, however many are running, and avoids repeating a config. A trial that
    fails or reports no number counts as worse than any other.

    `points_to_evaluate` are the first configs; what one leaves out is drawn. `particles` is the
    width of the search, by default about ten.
    """

    def __init__(
        self,
        space: Mapping[str, Any] | None = None,
        metric: str | None = None,
        mode: str | None = None,
        points_to_evaluate: Sequence[Mapping[str, Any]] | None = None,
        seed: int | None = None,
        particles: int | None = None,
    ) -> None:
        _check_goal(metric, mode)
        super().__init__(metric=metric, mode=mode)
        self._metric, self._mode = metric, mode
        if isinstance(points_to_evaluate, Mapping):
            raise InputError("points_to_evaluate: must be a list of configs")
        self._first_configs = list(points_to_evaluate or ())
        self._seed = parse("seed", Given(np.random.default_rng() if seed is None else seed, "seed"))
        self._particles = particles and parse("particles", Given(particles, "particles"))
        self._has_own_space = space is not None
        self._space: Space | None = None
        self._first_points: list[Point] = []
        self._swarm: Swarm | None = None
        # Points that differ only within categories that neither has chosen share one trial.
        self._running: dict[str, Config] = {}  # by Tune's id
        self._waiting: dict[Config, list[int]] = {}  # the swarm's ids
        self._known: dict[Config, float] = {}
        if space is not None:
            self._take(Space(space))

    def _take(self, space: Space) -> None:
        random = np.random.default_rng(self._seed)
        self._space = space
        self._first_points = [space.point(config, random) for config in self._first_configs]

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        _check_goal(metric, mode)
        if self._metric in (None, metric) and mode and self._mode not in (None, mode):
            raise InputError(f"mode: is {self._mode} in SwarmSearch and {mode} in TuneConfig")
        self._metric, self._mode = self._metric or metric, self._mode or mode
        if self._has_own_space:
            return not has_domains(config)
        if self._swarm and self._space:  # it goes on from an earlier experiment
            return Space(config).parameters == self._space.parameters
        self._take(Space(config))
        return True

    def _begin(self, space: Space) -> Swarm:
        if not self._mode:
            raise InputError('mode: missing: give "min" or "max" to SwarmSearch or TuneConfig')
        particles = self._particles and max(self._particles, len(self._first_points))
        return Swarm(
            parameters=space.parameters, init_position=space.start_ranges, particles=particles,
            x0=self._first_points or None, maximize=self._mode == "max", seed=self._seed, threads=1,
        )  # fmt: skip

    def suggest(self, trial_id: str) -> dict[str, Any] | str | None:
        if not self._space:
            raise InputError("space: missing: give it to SwarmSearch, or as the param_space")
        self._swarm = self._swarm or self._begin(self._space)
        with _without_advice():
            for repeats_left in reversed(range(_MOST_REPEATS)):
                if not (trials := self._swarm.suggest()):
                    break
                config = self._space.in_effect(trials[0].parameters)
                if config in self._known and repeats_left:
                    self._swarm.observe(trials[0].id, self._known[config])
                    continue
                is_new = config not in self._waiting
                self._waiting.setdefault(config, []).append(trials[0].id)
                if is_new:
                    self._running[trial_id] = config
                    return self._space.config(self._as_given(trials[0].parameters))
            else:
                return None  # until the running trial that all of those wait for has ended
        return Searcher.FINISHED  # every config of a finite space has had its trial

    def _as_given(self, point: Point) -> Point:
        """The user's own point, if this is one but for the rounding of a logarithm or a scale."""
        for given in self._first_points:
            if all(math.isclose(given[k], v, rel_tol=1e-12, abs_tol=0) for k, v in point.items()):
                self._first_points.remove(given)
                return given
        return point

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        # After a restore, Tune may report a trial for the second time.
        if self._swarm and trial_id in self._running:
            fitness = math.nan if error or not result else self._fitness(result)
            self._known[config := self._running.pop(trial_id)] = fitness
            with _without_advice():
                for number in self._waiting.pop(config):
                    self._swarm.observe(number, fitness)

    def _fitness(self, result: dict[str, Any]) -> float:
        metric = self._metric or DEFAULT_METRIC
        value = flatten_dict(result).get(metric)
        try:
            return float(value)
        except (TypeError, ValueError):
            log.warning("a trial's %s is %r, so it counts as failed", metric, value)
            return math.nan

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(vars(self)))

    def restore(self, checkpoint_path: str) -> None:
        self.__dict__.update(cloudpickle.loads(Path(checkpoint_path).read_bytes()))


@contextlib.contextmanager
def _without_advice() -> Iterator[None]:
    """Some warnings of `auto` name a setting, which a searcher does not have."""

    def is_no_advice(record: logging.LogRecord) -> bool:
        return not hasattr(record, "setting")

    log.addFilter(is_no_advice)
    try:
        yield
    finally:
        log.removeFilter(is_no_advice)


def _check_goal(metric: Any, mode: Any) -> None:
    if not isinstance(metric, str | None):
        raise InputError(f"metric: SwarmSearch takes one name, not {metric!r}")
    if mode not in (None, "min", "max"):
        raise InputError(f'mode: must be "min" or "max", not {mode!r}')

"""The ranks of a run share one search, so all must have been given the same problem."""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.kernels.team import Team
from raypso.logs import log
from raypso.objectives.evaluator import evaluating
from raypso.objectives.identity.fingerprint import fingerprint, in_words
from raypso.objectives.loading import Objective
from raypso.objectives.repair import Repair
from raypso.objectives.space import Space
from raypso.trials import Results, Trials

ON_THEIR_OWN = "to give each rank a problem of its own, pass comm=MPI.COMM_SELF"

_MOST_POINTS = 12
_NOISE_FACTOR = 20  # how far ranks may differ, in units of a rank's difference from itself


def differing(everyones: list[dict[str, Any]]) -> list[str]:
    keys = {key for own in everyones for key in own}
    return sorted(key for key in keys if len({own.get(key) for own in everyones}) > 1)


def refusal(paths: list[str]) -> InputError:
    return InputError(
        f"comm: the MPI ranks were given different problems, which differ in {in_words(paths)}; "
        f"they share one search, so {ON_THEIR_OWN}"
    )


def check_objectives(backend: Any, objective: Objective, settings: Settings) -> None:
    """A difference may be harmless, such as a log file for each rank. Then a few points decide."""
    if objective.observations and len(set(backend.allgather(objective.observations.digest()))) > 1:
        raise refusal(["the observations"])
    parts = backend.everywhere(lambda: fingerprint(objective, settings)["parts"])
    if not (paths := differing(backend.allgather(parts))):
        return
    if settings.command:  # its settings are equal, and any host may have a build of its own
        if paths := [path for path in paths if not path.endswith(")")]:
            raise refusal(paths)
        return
    space, random = Space(settings), np.random.default_rng(settings.seed)
    low, high = space.start_ranges[:2]
    points = np.concatenate(
        [space.start_points()[:1], random.uniform(low, high, (_MOST_POINTS, len(low)))]
    )

    def everyones(point: Floats) -> Floats:
        own = backend.everywhere(lambda: _values(objective, settings, point))
        return np.array(backend.allgather(own))

    agreed: set[float] = set()
    for point in points:
        if not np.isfinite((values := everyones(point))[:, 0]).any():
            continue
        if np.allclose(values, values[0], rtol=1e-9, atol=0, equal_nan=True):
            agreed.add(values[0, 0])
            if len(agreed) > 1:  # one value alone may be a penalty that all share
                return
            continue
        noise = np.abs(values - everyones(point)).max(axis=0)
        if not (np.ptp(values, axis=0) <= _NOISE_FACTOR * noise + 1e-9 * np.abs(values[0])).all():
            raise refusal(paths)
        break
    if backend.leads:
        log.warning(
            "cannot tell whether the ranks have the same problem, since they differ in %s; %s",
            in_words(paths), ON_THEIR_OWN,
        )  # fmt: skip


def _values(objective: Objective, settings: Settings, point: Floats) -> list[float]:
    """The fitness, and a sum that any change in a constraint would show in."""
    positions = point[None].copy()
    Repair(objective, settings, Space(settings)).make_feasible(positions)
    with evaluating(objective, settings, Team(1), 0) as evaluator:
        results = evaluator(Results.of(Trials(np.zeros(1, np.int64), positions)), 0, lambda _: None)
    return [results.fitness.item(), math.fsum(np.nan_to_num(results.excess[0]))]

"""What a method, topology or strategy may use of the process that it runs in."""

import time
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.events import PHASES
from raypso.kernels.team import Team
from raypso.objectives.constraints import Constraints
from raypso.objectives.loading import Objective
from raypso.objectives.repair import Repair
from raypso.objectives.space import Space
from raypso.swarm.group import Group

_TOO_FEW_TO_SHARE = 5000  # coordinates, among threads


class Worker:
    def __init__(self, settings: Settings, group: Group, team: Team, objective: Objective) -> None:
        self.settings, self.group, self.team = settings, group, team
        self.space, self.observations = Space(settings), objective.observations
        self.constraints = Constraints(objective, settings, self.space)
        self.repair = Repair(objective, settings, self.space)
        self.restart_clock()

    def confine(self, positions: Floats, mirror: bool = False) -> None:
        """Bring a named method's particles to where the constraints let them be evaluated."""
        if self.constraints:
            self.repair.project(positions)
            self.repair.make_feasible(positions, mirror)

    def restart_clock(self) -> None:
        self.timings = dict.fromkeys((*PHASES, "bytes_received"), 0.0)
        self._mark = time.perf_counter()

    def lap(self, phase: str, evaluating: float = 0.0) -> None:
        """Charge the time since the last lap to `phase`, but for a share spent evaluating."""
        now = time.perf_counter()
        seconds, self._mark = now - self._mark, now
        if evaluating:
            self.timings["evaluate"] += seconds * evaluating
        self.timings[phase] += seconds * (1.0 - evaluating)

    def allgather(self, table: NDArray[Any], edges: list[int]) -> None:
        if self.group.size > 1:
            self.group.allgather(table, edges)
            own = table[edges[self.group.rank] : edges[self.group.rank + 1]]
            self.timings["bytes_received"] += table.nbytes - own.nbytes
            self.lap("exchange")

    def over_rows(self, name: str, task: Callable[[int, int], Any], count: int) -> list[Any]:
        """Cover `count` particles with calls of task(start, stop), on the team if that may pay."""
        if count * self.settings.dimensions < _TOO_FEW_TO_SHARE:
            return [task(0, count)]
        return self.team.run(name, lambda _, start, stop: task(start, stop), count)

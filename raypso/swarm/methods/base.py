"""What the named methods share: bests, a topology, inertia, the velocity limit and the walls."""

import functools
import time
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.events import State
from raypso.kernels import update
from raypso.kernels.advance import Fusion, advance
from raypso.kernels.jit import bind
from raypso.kernels.merit import WORST
from raypso.kernels.moves import Rule, move
from raypso.kernels.moves.inertia import SCHEDULES, Inertia
from raypso.kernels.moves.walls import RULES, Walls
from raypso.kernels.tally import DIVERGED
from raypso.objectives.base import Evaluator
from raypso.swarm.methods import SNAPSHOT, Subswarm
from raypso.swarm.topologies import make_topology
from raypso.swarm.worker import Worker

_SAVED = (
    "position", "velocity", "fitness", "violation", "merit", "personal", "personal_merit",
    "social_merit",
)  # fmt: skip
_HORIZON = 1000  # iterations over which inertia falls, if the run has no limit
_BLOCK_COORDINATES = 4096  # so many are still in a near cache when they are evaluated


def _walls(worker: Worker) -> Walls | None:
    settings, space = worker.settings, worker.space
    if settings.walls == "clamp" and not settings.velocity_limit:
        return None
    limit = np.full(settings.dimensions, np.inf)
    if settings.velocity_limit:
        limit = settings.velocity_limit * (space.box[1] - space.box[0])
    return Walls(RULES[settings.walls], limit, space.box, space.bounded, space.open, space.horizon)


class Method(Subswarm):
    """A subswarm on the CPU."""

    # Whether particles read each other's personal bests as they move, and have no social best.
    reads_bests = False
    draws_normals = False

    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        settings, space, count = worker.settings, worker.space, self.count
        shape = count, settings.dimensions
        self.swarm = swarm = update.Particles(
            position=np.empty(shape),
            velocity=np.empty(shape),
            fitness=np.full(count, np.nan),
            violation=np.zeros(count),
            merit=np.full(count, WORST),
            personal=np.empty(shape),
            personal_merit=np.full(count, WORST),
            idle=np.zeros(count, np.int64),
            social=np.zeros((count + 1, settings.dimensions)),
            social_merit=np.full(count, WORST),
            social_row=np.arange(count),
        )
        self.share = update.Share(settings.seed, self.first, settings.sign, space.low, space.high)
        self.walls = _walls(worker)
        self.inertia = Inertia(
            SCHEDULES[settings.inertia], settings.w, settings.w_end,
            float(settings.last_iteration or _HORIZON),
        )  # fmt: skip
        self.topology = make_topology(worker, swarm)
        update.place(swarm, self.share, space.start_ranges)
        given = space.start_points()[self.first : self.first + count]
        swarm.position[: len(given)] = given
        worker.confine(swarm.position, mirror=True)
        swarm.personal[:] = swarm.social[:count] = swarm.position

    @abstractmethod
    def make_rule(self) -> Rule:
        """Its arrays stay the same for the whole run."""

    def compile(self) -> None:
        self.topology.compile()
        self.motion = self.make_rule(), self.swarm, self.share, self.walls
        self.remember_rows = bind(update.remember, (self.swarm, self.share.sign), 0, 0)

    @functools.cached_property
    def move_rows(self) -> Callable[[int, int, int], bool]:
        """Takes the iteration, start and stop. A fused run may never need it compiled."""
        return bind(move, self.motion, 0, 0, 0)

    def compile_move(self) -> None:
        self.move_rows(0, 0, 0)

    def compile_fused(self) -> None:
        # Normal draws are slow and scalar. Vector code between them would lower some CPUs' clocks.
        block = self.count if self.draws_normals else _BLOCK_COORDINATES // self.share.low.size + 4
        self.fused = *self.motion, Fusion(block, remembers=not self.reads_bests)
        self._advance = bind(advance, self.fused, 0, 0, 0, 0)

    def propose(self, iteration: int, tally: Floats, best_position: Floats) -> int:
        """Put this iteration's points in `swarm.position`. Returns the flags that this raises."""
        if not iteration:
            return 0
        self.inform(tally, best_position)
        diverged = self.move(iteration)
        self.worker.lap("update")
        return DIVERGED * diverged

    def inform(self, tally: Floats, best_position: Floats) -> None:
        if self.reads_bests:
            self.exchange_bests()
        else:
            self.topology.inform(tally, best_position)
        self.worker.lap("neighbours")

    def exchange_bests(self) -> None:
        """Bring the rule's copy of other workers' personal bests up to date."""
        raise NotImplementedError

    def move(self, iteration: int) -> bool:
        """Returns whether any particle has diverged."""
        met = any(
            self.worker.over_rows("move", functools.partial(self.move_rows, iteration), self.count)
        )
        diverged = self.has_diverged(met)
        self.worker.confine(self.swarm.position)
        return diverged

    def advance(self, iteration: int, objective: Evaluator) -> int:
        """Move, evaluate and remember in one kernel. Returns the flags that this raises."""

        def advance_rows(_: int, start: int, stop: int) -> tuple[bool, float, float]:
            began = time.perf_counter()
            met, raised, evaluating = self._advance(objective.address, iteration, start, stop)
            if raised >= 0:
                raise objective.explain(self.swarm.position[raised])
            return met, evaluating, time.perf_counter() - began

        results = self.worker.team.run("advance", advance_rows, self.count)
        met, evaluating, total = map(sum, zip(*results, strict=True))
        self.worker.lap("update", evaluating / total)
        if self.reads_bests:
            self.accept(iteration)
        return DIVERGED * self.has_diverged(bool(met))

    def has_diverged(self, met_a_wall: bool) -> bool:
        return met_a_wall and self.worker.space.has_diverged(self.swarm.position)

    def accept(self, iteration: int) -> None:
        """Fitness and violation are in place: work out the merits, and learn from them."""
        self.worker.over_rows("remember", self.remember_rows, self.count)
        if iteration == 0:
            self.swarm.social_merit[:] = self.swarm.merit

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self.swarm, name).copy() for name in SNAPSHOT}

    def save(self, state: State) -> None:
        state.rows |= {name: getattr(self.swarm, name).copy() for name in _SAVED}
        state.rows["social"] = self.swarm.social[self.swarm.social_row]

    def restore(self, state: State) -> None:
        for name in _SAVED:
            getattr(self.swarm, name)[:] = state.rows[name]
        self.swarm.social[:-1] = state.rows["social"]

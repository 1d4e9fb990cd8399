"""What the named methods share: bests, a topology, inertia, the velocity limit and the walls."""

from abc import abstractmethod
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.events import State
from raypso.kernels import random, update
from raypso.kernels.jit import bind
from raypso.kernels.merit import WORST
from raypso.kernels.tally import DIVERGED
from raypso.swarm.methods import SNAPSHOT, Subswarm
from raypso.swarm.methods.walls import rebound
from raypso.swarm.topologies import make_topology
from raypso.swarm.worker import Worker

_SAVED = (
    "position", "velocity", "fitness", "violation", "merit", "personal", "personal_merit",
    "social_merit",
)  # fmt: skip
_HORIZON = 1000  # iterations over which inertia falls, if the run has no limit


class Method(Subswarm):
    """A subswarm on the CPU."""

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
            social=np.zeros((count + 1, settings.dimensions)),
            social_merit=np.full(count, WORST),
            social_row=np.arange(count),
        )
        self.dynamics = update.Dynamics(
            settings.seed, self.first, settings.sign,
            settings.w, settings.phi_1, settings.phi_2, space.low, space.high,
        )  # fmt: skip
        self.topology = make_topology(worker, swarm)
        update.place(swarm, self.dynamics, space.start_ranges)
        given = space.start_points()[self.first : self.first + count]
        swarm.position[: len(given)] = given
        worker.confine(swarm.position, mirror=True)
        swarm.personal[:] = swarm.social[:count] = swarm.position

    @abstractmethod
    def steer(self, iteration: int) -> Floats:
        """The new velocities."""

    def compile(self) -> None:
        self.topology.compile()
        self._remember = bind(update.remember, (self.swarm, self.dynamics.sign), 0, 0)
        self.compile_moves()

    def compile_moves(self) -> None:
        self.draws(0, 0)

    @property
    def social(self) -> Floats:
        return self.swarm.social[self.swarm.social_row]

    def draws(self, iteration: int, purpose: int, normal: bool = False) -> Floats:
        """A number for each coordinate of each particle, independent between purposes."""
        out = np.empty_like(self.swarm.position)
        random.fill(self.dynamics.seed, iteration, self.first, purpose, normal, out)
        return out

    def inertia(self, iteration: int) -> float:
        settings = self.worker.settings
        if settings.inertia == "linear":
            share = min(1.0, iteration / (settings.last_iteration or _HORIZON))
            return settings.w + share * (settings.w_end - settings.w)
        if settings.inertia == "random":  # Eberhart and Shi, 2001
            random.fill(
                settings.seed, iteration, 0, random.INERTIA, False, draw := np.empty((1, 1))
            )
            return 0.5 + 0.5 * draw.item()
        return settings.w

    def propose(self, iteration: int, tally: Floats, best_position: Floats) -> int:
        """Put this iteration's points in `swarm.position`. Returns the flags that this raises."""
        if not iteration:
            return 0
        self.inform(tally, best_position)
        diverged = self.move(iteration)
        self.worker.lap("update")
        return DIVERGED * diverged

    def inform(self, tally: Floats, best_position: Floats) -> None:
        self.topology.inform(tally, best_position)
        self.worker.lap("neighbours")

    def move(self, iteration: int) -> bool:
        """Returns whether any particle has diverged."""
        settings, space = self.worker.settings, self.worker.space
        x, v = self.swarm.position, self.swarm.velocity
        v[:] = self.steer(iteration)
        if settings.velocity_limit:
            limit = settings.velocity_limit * (space.box[1] - space.box[0])
            v.clip(-limit, limit, out=v)
        x += v
        outside = (x < space.low) | (x > space.high)
        if met := bool(outside.any()):
            back, speed = rebound(
                settings.walls, x, v, space, lambda: self.draws(iteration, random.WALLS)
            )
            x[outside], v[outside] = back[outside], speed[outside]
        diverged = self.has_diverged(met)
        self.worker.confine(x)
        return diverged

    def has_diverged(self, met_a_wall: bool) -> bool:
        return met_a_wall and self.worker.space.has_diverged(self.swarm.position)

    def accept(self, iteration: int) -> None:
        """Fitness and violation are in place: work out the merits, and learn from them."""
        self._remember(0, self.count)
        if iteration == 0:
            self.swarm.social_merit[:] = self.swarm.merit

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self.swarm, name).copy() for name in SNAPSHOT}

    def save(self, state: State) -> None:
        state.rows |= {name: getattr(self.swarm, name).copy() for name in _SAVED}
        state.rows["social"] = self.social

    def restore(self, state: State) -> None:
        for name in _SAVED:
            getattr(self.swarm, name)[:] = state.rows[name]
        self.swarm.social[:-1] = state.rows["social"]

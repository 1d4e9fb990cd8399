"""One worker's particles, which stay on its GPU."""

from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.errors import InputError, ObjectiveError, in_units
from raypso.events import State
from raypso.kernels.cuda import reduction, update
from raypso.kernels.cuda.gpu import Gpu
from raypso.objectives.loading import Objective
from raypso.swarm.methods import SNAPSHOT, Subswarm
from raypso.swarm.worker import Worker

_SAVED = (*SNAPSHOT, "merit", "personal", "personal_merit", "social_merit")


class GpuSubswarm(Subswarm):
    def __init__(self, worker: Worker, objective: Objective, gpu: Gpu) -> None:
        super().__init__(worker)
        self.gpu, self._objective = gpu, objective
        count, width = self.count, worker.settings.dimensions
        self._check_memory()
        self.position, self.velocity, self.personal = (gpu.empty((width, count)) for _ in range(3))
        self.social = gpu.empty((width, count + 1))
        self.fitness = gpu.empty(count)
        self.merit, self.personal_merit, self.social_merit, self.social_column = (
            gpu.empty(count, np.int64) for _ in range(4)
        )
        self._diverged, self._point = gpu.upload([0]), gpu.empty(width)
        self._digest = gpu.empty(reduction.DIGEST)
        self._place()

    def _check_memory(self) -> None:
        settings = self.worker.settings
        numbers = self.count * (settings.dimensions * (5 if self._objective.function else 4) + 5)
        if settings.neighbors < settings.particles:
            numbers += 2 * settings.neighbors * self.count
            numbers += (settings.dimensions + 1) * settings.particles * (self.worker.group.size > 1)
        if 8 * numbers > (free := self.gpu.free_bytes()):
            raise InputError(
                f"particles: {self.count} particles need {in_units(8 * numbers)} on the GPU, which "
                f"has {in_units(free)} free; use fewer particles or neighbors, or more workers"
            )

    def _place(self) -> None:
        gpu, space = self.gpu, self.worker.space
        given = space.start_points()[self.first : self.first + self.count]
        padded = np.vstack([given, space.low])  # a device array cannot be empty
        arrays = self.position, self.velocity, self.personal, self.social, self.social_column
        start = gpu.upload(space.start_ranges), gpu.upload(padded), len(given)
        gpu.bind(
            update.place, self.count, (*arrays, self.worker.settings.seed, self.first, *start)
        )()

    def compile(self) -> None:
        gpu, settings = self.gpu, self.worker.settings
        self._compile_advance()
        condense, conclude = reduction.reduction_kernels(gpu.block_size)
        blocks = gpu.blocks(self.count)
        partial = (
            gpu.empty((reduction.WHOLES, blocks), np.int64),
            gpu.empty((reduction.REALS, blocks)),
        )
        self._condense = gpu.bind(condense, self.count, (self.merit, self.fitness, *partial))
        ending = self.fitness, self._diverged, update.RAISED, self._digest
        self._conclude = gpu.bind(conclude, 1, (*partial, *ending))
        self._take = gpu.bind(
            update.take_column, settings.dimensions, (self.position,), 0, self._point
        )

    def _compile_advance(self) -> None:
        gpu, settings, space = self.gpu, self.worker.settings, self.worker.space
        function = self._objective.function
        fixed = (
            self.position, self.velocity, self.fitness, self.merit,
            self.personal, self.personal_merit, self.social, self.social_merit, self.social_column,
            gpu.empty(self.position.shape) if function else self.position,
            tuple(map(self._argument, self._objective.args)),
            gpu.upload([space.low, space.high, *space.horizon]), self._diverged,
            settings.seed, self.first, settings.sign, settings.w, settings.phi_1, settings.phi_2,
        )  # fmt: skip
        kernel = update.advance_kernel(function or settings.function)
        try:
            self._advance = gpu.bind(kernel, self.count, fixed, 0, 0)
        except Exception as error:
            if not function or isinstance(error, InputError):
                raise
            raise ObjectiveError(
                "the objective cannot be compiled for the GPU, where it must not make arrays: "
                "write loops over numbers",
                str(error),
            ) from None

    def _argument(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biufc":
            return self.gpu.upload(value)
        if not isinstance(value, int | float | complex | np.number | np.bool_):
            kind = type(value).__name__
            raise InputError(f"args: the device cuda takes numbers and NumPy arrays, not a {kind}")
        return value

    def advance(self, iteration: int, evaluated: int) -> Floats:
        """Move, evaluate the first so many, and return the digest."""
        self._advance(iteration, evaluated)
        self._condense()
        self._conclude()
        return self.gpu.download(self._digest)

    def position_of(self, particle: int) -> Floats:
        self._take(particle, self._point)
        return self.gpu.download(self._point)

    def rows(self, name: str) -> Any:
        """An array as the host keeps it, with a row per particle."""
        return np.array(self.gpu.download(getattr(self, name)).T, order="C")

    def snapshot(self) -> dict[str, Any]:
        return {name: self.rows(name) for name in SNAPSHOT}

    def save(self, state: State) -> None:
        """As the CPU does, so that either can resume the other's run."""
        state.rows |= {name: self.rows(name) for name in _SAVED}
        state.rows["violation"] = np.zeros(self.count)
        state.rows["social"] = self.rows("social")[self.rows("social_column")]

    def restore(self, state: State) -> None:
        for name in _SAVED:
            self.gpu.overwrite(getattr(self, name), state.rows[name].T)
        social = state.rows["social"]
        self.gpu.overwrite(self.social, np.vstack([social, social[:1]]).T)

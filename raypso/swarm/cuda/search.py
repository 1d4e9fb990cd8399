"""One iteration on a GPU, from which the host gets a digest of seven numbers."""

import math
from collections.abc import Callable

from raypso.arrays import Floats
from raypso.config import choices
from raypso.events import State
from raypso.kernels import tally as t
from raypso.kernels.cuda import reduction as r
from raypso.kernels.cuda.gpu import Gpu, driver_errors
from raypso.objectives.base import Evaluator
from raypso.objectives.loading import Objective
from raypso.swarm.course import Course
from raypso.swarm.cuda.shard import Shard
from raypso.swarm.worker import Worker


class CudaSearch(Course):
    method: Shard

    @driver_errors()
    def __init__(self, worker: Worker, objective: Objective, checkpoint: State | None) -> None:
        gpu = Gpu(worker.group.local_rank, worker.settings.block_size)
        super().__init__(Shard(worker, objective, gpu), checkpoint)

    @driver_errors()
    def compile(self, fused: bool) -> None:
        super().compile(fused)
        topology = self.worker.settings.effective_topology
        self._inform = choices.load(choices.CUDA_TOPOLOGIES, topology)(self.method)

    @driver_errors()
    def step(self, objective: Evaluator, own_flags: Callable[[], int], summaries: Floats) -> int:
        shard, report = self.method, self.report
        if self.iteration >= 0:
            self._inform(self.tally, self.best_position)
            shard.gpu.wait()
            self.worker.lap("neighbours")
        count = self.affordable
        digest = shard.advance(self.iteration + 1, count)
        if digest[r.RAISED]:
            raise objective.explain(shard.position_of(int(digest[r.WHICH])))
        diverged = t.DIVERGED if digest[r.MET_WALL] and not self.worker.space.bounded else 0
        report[t.FLAGS], report[t.COUNT] = diverged | own_flags(), count
        report[t.FITTEST], report[t.ITS_VIOLATION] = digest[r.FITNESS], 0.0
        report[[t.FINITE, t.SUM, t.SUM_ERROR]] = digest[[r.HOW_MANY, r.SUM, r.SUM_ERROR]]
        if self._may_lead(digest[r.FITNESS]):  # else nobody will read its position
            report[t.POSITION :] = shard.position_of(int(digest[r.WHICH]))
        self.fold()
        summaries[0] = self.tally[: t.SUMMARY]
        return 1

    def _may_lead(self, fitness: float) -> bool:
        best, sign = self.tally[t.BEST], self.rules.sign
        return math.isnan(best) or sign * fitness < sign * best

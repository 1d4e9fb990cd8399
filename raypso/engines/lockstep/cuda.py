"""One iteration on a GPU, from which the host gets a digest of seven numbers."""

import math

from raypso.config import choices
from raypso.engines.job import Job
from raypso.engines.lockstep.run import LockstepRun
from raypso.events import Link
from raypso.kernels import tally as t
from raypso.kernels.cuda import reduction as r
from raypso.kernels.cuda.gpu import Gpu, driver_errors
from raypso.objectives.base import Evaluator
from raypso.objectives.loading import Objective
from raypso.swarm.cuda.subswarm import GpuSubswarm
from raypso.swarm.worker import Worker


class CudaRun(LockstepRun):
    method: GpuSubswarm

    @driver_errors()
    def __init__(
        self, job: Job, worker: Worker, objective: Objective, evaluator: Evaluator, link: Link
    ) -> None:
        gpu = Gpu(worker.group.local_rank, worker.settings.block_size)
        super().__init__(job, GpuSubswarm(worker, objective, gpu), evaluator, link)
        self._sample_due = math.inf  # a sample would download the whole swarm
        topology = worker.settings.effective_topology
        self._inform = choices.load(choices.CUDA_TOPOLOGIES, topology)(self.method)

    @driver_errors()
    def step(self) -> None:
        subswarm, report = self.method, self.tally.report
        if self.iteration >= 0:
            self._inform(self.tally.values, self.tally.best_position)
            subswarm.gpu.wait()
            self.worker.lap("neighbours")
        count = self.affordable
        digest = subswarm.advance(self.iteration + 1, count)
        if digest[r.RAISED]:
            raise self._evaluator.explain(subswarm.position_of(int(digest[r.WHICH])))
        diverged = t.DIVERGED if digest[r.DIVERGED] else 0
        report[t.FLAGS], report[t.COUNT] = diverged | self.own_flags(), count
        report[t.FITTEST], report[t.ITS_VIOLATION] = digest[r.FITNESS], 0.0
        report[[t.FINITE, t.SUM, t.SUM_ERROR]] = digest[[r.HOW_MANY, r.SUM, r.SUM_ERROR]]
        if self._may_lead(digest[r.FITNESS]):  # else nobody will read its position
            report[t.POSITION :] = subswarm.position_of(int(digest[r.WHICH]))
        self._fold()

    def _may_lead(self, fitness: float) -> bool:
        best, sign = self.tally.values[t.BEST], self.tally.rules.sign
        return math.isnan(best) or sign * fitness < sign * best

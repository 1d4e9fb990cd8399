"""Who informs whom on a GPU. A lone worker sends nothing to the host for this."""

from collections.abc import Callable

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.cuda import social
from raypso.kernels.neighbours.exact import METRICS
from raypso.kernels.tally import BEST, IDLE_AT, ITERATION
from raypso.swarm.cuda.subswarm import GpuSubswarm
from raypso.swarm.mirror import Mirror

Inform = Callable[[Floats, Floats], None]  # takes the tally and the best position


def everyone(subswarm: GpuSubswarm) -> Inform:
    gpu, settings = subswarm.gpu, subswarm.worker.settings
    leader, started = gpu.empty(settings.dimensions), False
    arrays = subswarm.social, subswarm.social_merit, subswarm.social_column, leader
    threads = max(subswarm.count, settings.dimensions)
    follow = gpu.bind(social.follow_leader, threads, (*arrays, settings.sign), 0.0)

    def inform(tally: Floats, best_position: Floats) -> None:
        nonlocal started
        if not started or tally[IDLE_AT] != tally[ITERATION]:
            gpu.overwrite(leader, best_position)
            follow(tally.item(BEST))
        started = True

    return inform


def ring(subswarm: GpuSubswarm) -> Inform:
    gpu, worker, settings = subswarm.gpu, subswarm.worker, subswarm.worker.settings
    bests = subswarm.personal, subswarm.personal_merit
    ends = gpu.empty((2, settings.dimensions)), gpu.empty(2, np.int64)
    take = gpu.bind(social.take_ends, settings.dimensions, (*bests, *ends))
    place = subswarm.first, settings.particles
    follow = gpu.bind(social.follow_ring, subswarm.count, (*bests, subswarm.social, *ends, *place))
    rank, size = worker.group.rank, worker.group.size
    edges = list(range(0, 2 * size + 1, 2))
    # Each worker sends its last and then its first.
    beside = [2 * ((rank - 1) % size), 2 * ((rank + 1) % size) + 1]

    def inform(tally: Floats, best_position: Floats) -> None:
        take()
        for array in ends if size > 1 else ():
            gpu.overwrite(array, Mirror(worker, gpu.download(array), edges).refresh()[beside])
        follow()

    return inform


def nearest(subswarm: GpuSubswarm) -> Inform:
    gpu, worker, settings = subswarm.gpu, subswarm.worker, subswarm.worker.settings
    swarm = {"position": subswarm.position, "merit": subswarm.merit}
    if shared := worker.group.size > 1:
        swarm["position"] = gpu.empty((settings.dimensions, settings.particles))
        swarm["merit"] = gpu.empty(settings.particles, np.int64)
    heaps = (gpu.empty((settings.neighbors, subswarm.count), t) for t in (np.float64, np.int64))
    fixed = *swarm.values(), subswarm.first, *heaps, subswarm.social, subswarm.social_merit
    follow = gpu.bind(social.nearest_kernel(METRICS[settings.distance]), subswarm.count, fixed)

    def inform(tally: Floats, best_position: Floats) -> None:
        for name, array in swarm.items() if shared else ():
            gpu.overwrite(array, Mirror(worker, subswarm.rows(name), subswarm.edges).refresh().T)
        follow()

    return inform

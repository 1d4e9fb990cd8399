"""Who informs whom on a GPU. A lone worker sends nothing to the host for this."""

from collections.abc import Callable

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.cuda import social
from raypso.kernels.neighbours.exact import METRICS
from raypso.kernels.tally import BEST, IDLE_AT, ITERATION
from raypso.swarm.cuda.shard import Shard

Inform = Callable[[Floats, Floats], None]  # takes the tally and the best position


def everyone(shard: Shard) -> Inform:
    gpu, settings = shard.gpu, shard.worker.settings
    leader, started = gpu.empty(settings.dimensions), False
    arrays = shard.social, shard.social_merit, shard.social_column, leader
    threads = max(shard.count, settings.dimensions)
    follow = gpu.bind(social.follow_leader, threads, (*arrays, settings.sign), 0.0)

    def inform(tally: Floats, best_position: Floats) -> None:
        nonlocal started
        if not started or tally[IDLE_AT] != tally[ITERATION]:
            gpu.overwrite(leader, best_position)
            follow(tally.item(BEST))
        started = True

    return inform


def ring(shard: Shard) -> Inform:
    gpu, worker, settings = shard.gpu, shard.worker, shard.worker.settings
    bests = shard.personal, shard.personal_merit
    ends = gpu.empty((2, settings.dimensions)), gpu.empty(2, np.int64)
    take = gpu.bind(social.take_ends, settings.dimensions, (*bests, *ends))
    place = shard.first, settings.particles
    follow = gpu.bind(social.follow_ring, shard.count, (*bests, shard.social, *ends, *place))
    rank, size = worker.group.rank, worker.group.size
    edges = list(range(0, 2 * size + 1, 2))
    # Each worker sends its last and then its first.
    beside = [2 * ((rank - 1) % size), 2 * ((rank + 1) % size) + 1]

    def inform(tally: Floats, best_position: Floats) -> None:
        take()
        for array in ends if size > 1 else ():
            gpu.overwrite(array, worker.gathered(gpu.download(array), edges)[beside])
        follow()

    return inform


def nearest(shard: Shard) -> Inform:
    gpu, worker, settings = shard.gpu, shard.worker, shard.worker.settings
    swarm = {"position": shard.position, "merit": shard.merit}
    if shared := worker.group.size > 1:
        swarm["position"] = gpu.empty((settings.dimensions, settings.particles))
        swarm["merit"] = gpu.empty(settings.particles, np.int64)
    heaps = (gpu.empty((settings.neighbors, shard.count), t) for t in (np.float64, np.int64))
    fixed = *swarm.values(), shard.first, *heaps, shard.social, shard.social_merit
    follow = gpu.bind(social.nearest_kernel(METRICS[settings.distance]), shard.count, fixed)

    def inform(tally: Floats, best_position: Floats) -> None:
        for name, array in swarm.items() if shared else ():
            gpu.overwrite(array, worker.gathered(shard.rows(name), shard.edges).T)
        follow()

    return inform

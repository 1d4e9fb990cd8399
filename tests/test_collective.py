"""The ZeroMQ allgather over real sockets, with a thread for each worker."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from raypso.backends.ray.zmq_collective import ZmqCollective
from raypso.errors import WorkerLostError
from raypso.swarm.group import split


def on_each(action, secrets, peer_timeout=20):
    size = len(secrets)
    groups = [ZmqCollective(r, size, "127.0.0.1", secrets[r], peer_timeout) for r in range(size)]

    def work(group):
        group.connect([peer.contact for peer in groups])
        return action(group)

    try:
        with ThreadPoolExecutor(size) as pool:
            return list(pool.map(work, groups))
    finally:
        for group in groups:
            group._sockets.context.destroy()


@pytest.mark.parametrize("size", [1, 2, 3, 5, 7, 16])
def test_every_worker_gets_every_row(size):
    def gather(group):
        for rows in size, 5 * size + 2, 3, 4001:
            whole, edges = np.arange(rows * 3.0).reshape(rows, 3), split(rows, size)
            own, table = slice(*edges[group.rank : group.rank + 2]), np.zeros((rows, 3))
            table[own] = whole[own]
            group.allgather(table, edges)
            np.testing.assert_array_equal(table, whole)
        return True

    assert on_each(gather, ["secret"] * size) == [True] * size


def test_a_peer_without_the_secret_is_not_admitted():
    with pytest.raises(WorkerLostError, match="did not reach"):
        on_each(lambda group: None, ["secret", "guess"], peer_timeout=1)


def test_a_slow_peer_is_not_a_lost_one():
    def gather(group):
        time.sleep(2.5 * group.rank)
        table = np.full(2, float(group.rank))
        group.allgather(table, [0, 1, 2])
        return table.tolist()

    assert on_each(gather, ["secret"] * 2, peer_timeout=1) == [[0, 1]] * 2

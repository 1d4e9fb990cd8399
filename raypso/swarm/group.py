"""A worker's place among its peers."""

from typing import Any

from numpy.typing import NDArray


def split(count: int, workers: int) -> list[int]:
    """Worker r owns rows edges[r] to edges[r + 1]. Sizes differ by at most one."""
    size, extra = divmod(count, workers)
    return [rank * size + min(rank, extra) for rank in range(workers + 1)]


class Group:
    """All that a backend supplies to the arithmetic. As it stands, a worker on its own."""

    rank = 0
    size = 1
    local_rank = 0  # among the workers that see the same GPUs

    def allgather(self, table: NDArray[Any], edges: list[int]) -> None:
        """Fill the other workers' rows of a C-contiguous table, in place, and send them ours."""

"""One GPU: its memory, and launches on it. Every transfer goes through here."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import cuda

from raypso.errors import InputError, RunError

SIMULATED = bool(cuda.config.ENABLE_CUDASIM)


def count_gpus() -> int:
    return len(cuda.gpus) if cuda.is_available() else 0


@contextlib.contextmanager
def driver_errors() -> Iterator[None]:
    """They have no common base class, and numba-cuda and cuda-core each have their own."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.startswith(("cuda.", "numba.cuda.cudadrv.")):
            raise RunError(f"CUDA failed: {error}") from error
        raise


class Gpu:
    def __init__(self, local_rank: int, block_size: int) -> None:
        # A launcher or Ray may have hidden all but ours.
        self.number, self.block_size = local_rank % count_gpus(), block_size
        cuda.select_device(self.number)

    def free_bytes(self) -> float:
        return cuda.current_context().get_memory_info().free

    def empty(self, shape: int | tuple[int, ...], dtype: Any = np.float64) -> Any:
        return cuda.device_array(shape, dtype)

    def upload(self, array: Any) -> Any:
        return cuda.to_device(np.array(array, order="C"))

    def overwrite(self, target: Any, array: Any) -> None:
        target.copy_to_device(np.array(array, order="C"))

    def download(self, array: Any) -> Any:
        return array.copy_to_host()

    def blocks(self, threads: int) -> int:
        return -(-threads // self.block_size)

    def bind(
        self, kernel: Any, threads: int, fixed: tuple[Any, ...], *examples: Any
    ) -> Callable[..., None]:
        """Compile a kernel now, for its fixed first arguments and others typed as `examples`."""
        grid = self.blocks(threads), self.block_size
        if SIMULATED:  # which keeps the grid in the kernel itself
            return lambda *rest: kernel[grid](*fixed, *rest)
        compiled = kernel.specialize(*fixed, *examples)
        if self.block_size > (most := compiled.get_max_threads_per_block()):
            raise InputError(f"block_size: this GPU has registers for {most} threads in a block")
        with warnings.catch_warnings(action="ignore"):  # that a small swarm leaves the GPU idle
            return functools.partial(compiled[grid], *fixed)

    def __str__(self) -> str:
        return "the CUDA simulator, not a GPU" if SIMULATED else f"GPU {self.number}"

    def wait(self) -> None:
        cuda.synchronize()

"""What makes a strategy's arithmetic and random numbers repeat to the bit."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from raypso.arrays import Integers


@functools.cache
def blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A threaded BLAS rounds differently for each number of threads."""
    before = [(library, library.get_num_threads()) for library in blas_libraries()]
    before = [(library, threads) for library, threads in before if threads != 1]
    for library, _ in before:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, threads in before:
            library.set_num_threads(threads)


def generator_state(random: np.random.Generator) -> Integers:
    state = random.bit_generator.state
    words = *divmod(state["state"]["state"], 1 << 64), state["has_uint32"], state["uinteger"]
    return np.array(words, np.uint64).view(np.int64)


def restore_generator(random: np.random.Generator, words: Integers) -> None:
    """It must have been made with the same seed."""
    state = dict(random.bit_generator.state)
    high, low, state["has_uint32"], state["uinteger"] = words.view(np.uint64).tolist()
    state["state"]["state"] = high << 64 | low
    random.bit_generator.state = state

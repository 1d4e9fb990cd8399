"""Social bests for the topologies that go by index."""

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import kernel
from raypso.kernels.merit import fitter
from raypso.kernels.random import LINKS, purpose_stream, uniform_at
from raypso.kernels.update import copy_row


@kernel
def pick_fittest(informants: Integers, merits: Integers, fittest: Integers) -> None:
    """Of each row of informants. Ties go to the first."""
    for i in range(informants.shape[0]):
        best = informants[i, 0]
        for n in range(1, informants.shape[1]):
            best = informants[i, n] if merits[informants[i, n]] < merits[best] else best
        fittest[i] = best


@kernel
def pick_fittest_caller(
    seed: int, iteration: int, listeners: int, merits: Integers, fittest: Integers
) -> None:
    """Each particle informs itself, and the listeners that it drew in `iteration`."""
    total = merits.shape[0]
    for i in range(total):
        fittest[i] = i
    for i in range(total):
        stream = purpose_stream(seed, iteration, i, LINKS)
        for n in range(listeners):
            j = int(uniform_at(stream, n) * total)
            fittest[j] = i if fitter(merits[i], i, merits[fittest[j]], fittest[j]) else fittest[j]


@kernel
def take_rows(table: Floats, rows: Integers, out: Floats, start: int, stop: int) -> None:
    for i in range(start, stop):
        copy_row(table, rows[i], out, i)

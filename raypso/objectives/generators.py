"""Give each worker a random stream of its own."""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from raypso.objectives.identity.fingerprint import walk_of
from raypso.objectives.loading import Objective


def _state(generator: Any, new: Any = None) -> Any:
    """Returns the state that it had."""
    if generator is random or isinstance(generator, random.Random):
        old = generator.getstate()
        generator.setstate(new or random.Random().getstate())
    elif generator is np.random or isinstance(generator, np.random.RandomState):
        old = generator.get_state(legacy=False)
        fresh = getattr(np.random, old["bit_generator"], np.random.MT19937)()
        generator.set_state(new or np.random.RandomState(fresh).get_state(legacy=False))
    else:
        bits = getattr(generator, "bit_generator", generator)
        old, bits.state = bits.state, new or type(bits)().state
    return old


@contextlib.contextmanager
def own_random_streams(objective: Objective) -> Iterator[None]:
    """Copies of one generator would give every worker the same noise. They are restored later.

    A class keeps its generators until it is built, so that every worker builds the same model.
    """
    if objective.is_class:
        yield
        return
    walk = walk_of(objective, reads_data=False)
    # A function that copies its generator wants the same numbers in every evaluation.
    copies = bool(walk.names & {"deepcopy", "get_state", "getstate", "jumped"})
    generators = [] if copies else [random, np.random, *walk.generators.values()]
    before = [(g, _state(g)) for g in generators if not isinstance(g, random.SystemRandom)]
    try:
        yield
    finally:
        for generator, state in reversed(before):
            _state(generator, state)

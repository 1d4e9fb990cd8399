"""Where each search begins, when the one before it has ended."""

import numpy as np

from raypso.arrays import Floats
from raypso.config.choices import usual_population
from raypso.kernels.merit import WORST
from raypso.strategies.auto.differential_evolution import DifferentialEvolution
from raypso.strategies.auto.evolution_strategy import EvolutionStrategy
from raypso.strategies.auto.pso import Pso
from raypso.strategies.auto.quadratic_model import MOST_MODELLED
from raypso.strategies.auto.quasi_newton import QuasiNewton
from raypso.strategies.auto.search import Context, Descent, Stateful, unknown_at
from raypso.strategies.auto.shares import CMA, EVOLUTION, KINDS, NEWTON, SWARM, TRUST
from raypso.strategies.auto.trust_region import TrustRegion

_FIRST_ALLOWANCE = 200  # evaluations in each dimension, for differential evolution; then doubled
_POPULATION_GROWTH, _POPULATION_CYCLE = 2.5, 7  # of CMA-ES, from one start to the next
_LARGEST_POPULATION = 1 << 21  # numbers
_FIRST_RADIUS = 0.055  # of a trust region in each coordinate, as a share of its range
# How far the incumbent must lie from where a descent ended, to be worth another.
_NEW_GROUND = {NEWTON: 1e-6, TRUST: 1e-3}


class Starts(Stateful):
    KEYS = ("counts", "hint", "waiting", "leading", "began_with", "ended_at")

    def __init__(self, context: Context) -> None:
        self.context, self.counts = context, np.zeros(len(KINDS), np.int64)
        # The best of the user's points, and the best of a swarm that no descent has taken up yet.
        self.hint = self.waiting = unknown_at(context.incumbent.position)
        # For each descent: whether it began at the incumbent. For the last one that did: the merit
        # with which it began, and where it ended.
        self.leading = np.zeros(TRUST + 1, np.int64)
        self.began_with = np.full(TRUST + 1, WORST)
        self.ended_at = np.full((TRUST + 1, context.box.dimensions), np.inf)

    def _count(self, kind: int) -> int:
        self.counts[kind] += 1
        return int(self.counts[kind]) - 1

    def _region(self, number: int) -> Floats:
        context = self.context
        boldness = context.random.random() if number % 2 else 0
        return context.box.region(context.incumbent.position, boldness)

    def evolution_strategy(self, born: int) -> EvolutionStrategy:
        context, box, number = self.context, self.context.box, self._count(CMA)
        n = box.dimensions
        usual = max(usual_population(n), min(context.width // 2, 50 * n))
        # With real coordinates only, the descents do what a small population could.
        growths = number + (number > 0 and not box.has_integers)
        population = int(usual * _POPULATION_GROWTH ** (growths % _POPULATION_CYCLE))
        population = max(usual, min(population, _LARGEST_POPULATION // n))
        low, high = self._region(number)
        mean, lengths = low + (high - low) * context.random.uniform(0.3, 0.7, n), high - low
        if not number:
            is_hinted = self.hint.merit != WORST
            start = (self.hint if is_hinted else context.incumbent).position
            mean = start if is_hinted or box.is_generous else (start + mean) / 2
            lengths = box.lengths(start)
        return EvolutionStrategy(context, mean, np.where(lengths > 0, lengths, 1), population, born)

    def differential_evolution(self) -> DifferentialEvolution:
        number = self._count(EVOLUTION)
        allowance = _FIRST_ALLOWANCE * self.context.box.dimensions * 2 ** min(number, 20)
        return DifferentialEvolution(self.context, self._region(number), allowance)

    def swarm(self) -> Pso | None:
        box, random = self.context.box, self.context.random
        if self.waiting.merit != WORST and len(box.reals):
            return None
        n, number = box.dimensions, 1 + self._count(SWARM)
        if box.has_integers and len(box.reals) and number % 2:
            # A neighbouring integer often wins only once the real coordinates have followed it.
            x = self.context.incumbent.position
            hop = box.grain * random.integers(-1, 2, n)
            hop *= random.random(n) < 3 / np.count_nonzero(box.grain)
            jitter = random.normal(0, 0.02, (4, n)) * box.lengths(x) * (box.grain == 0)
            return Pso(self.context, box.clipped(x + hop + jitter), 0)
        # Mostly brief, to give the descents new starts; now and then larger and longer.
        stamina = number & -number
        size = max(10, min(self.context.width // 8, 1000)) * min(stamina, 8)
        start = box.scattered(self._region(number), size, random)
        return Pso(self.context, start, 2 * (stamina - 1) * max(1, n // 10))

    def descent(self, kind: int) -> Descent | None:
        """From the hint, a new incumbent or a swarm's best, if there is one that suits it."""
        context, start = self.context, self.context.incumbent
        can_model = len(context.box.reals) <= MOST_MODELLED
        differences_fail = can_model and context.noise > 1e-7 * abs(start.cost)
        if (kind == TRUST and not can_model) or (kind == NEWTON and differences_fail):
            return None
        explores = self.waiting.merit != WORST and (kind == NEWTON or differences_fail)
        is_better = start.merit < self.began_with[kind]
        if not is_better and not explores:
            return None
        offset = (start.position - self.ended_at[kind]) / context.box.fine_lengths(start.position)
        moved = np.abs(offset).max()
        if not self.counts[kind] and self.hint.merit != WORST:
            start, self.leading[kind] = self.hint, True
        elif is_better and moved > _NEW_GROUND[kind] and not (explores and self.leading[kind]):
            self.began_with[kind], self.leading[kind] = start.merit, True
        elif explores:
            start, self.waiting = self.waiting, unknown_at(start.position)
            self.leading[kind], moved = False, np.inf
        else:
            return None
        self._count(kind)
        if not np.isfinite(start.values).all():
            return None
        if kind == NEWTON:
            return QuasiNewton(context, start)
        return TrustRegion(context, start, min(moved, _FIRST_RADIUS))

"""Which phase runs next. The plan never looks at the budget, so any run can be extended."""

from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.merit import WORST
from raypso.swarm.methods.auto.cloud import Cloud
from raypso.swarm.methods.auto.flight import Flight
from raypso.swarm.methods.auto.phase import (
    Box,
    Phase,
    Point,
    Random,
    Scores,
    as_stored,
    as_used,
    best_of,
    under,
)
from raypso.swarm.methods.auto.polish import Polish
from raypso.swarm.methods.auto.sweep import Sweep

_PHASES: list[type[Phase]] = [Flight, Cloud, Sweep, Polish]

# A round is one search and the polish of its best point. Each kind has a share of the evaluations.
_FLIGHTS, _SWEEPS, _CLOUDS, _HOPS = range(4)
_SHARES = np.array([0.25, 0.08, 0.67, 0.2])


class Planner:
    def __init__(self, box: Box, start: Floats) -> None:
        self._box = box
        self._spent, self._rounds = np.zeros((2, len(_SHARES)), np.int64)
        self._kind = _FLIGHTS
        self._record = self._round_best = self._before = Point(start[0], WORST, np.inf, np.empty(0))
        self._phase: Phase = Flight(box, start, max(2, 3 * box.width // len(start)))

    def ask(self, random: Random) -> Floats:
        return self._phase.ask(random)

    def tell(self, points: Floats, scores: Scores, random: Random) -> None:
        best = best_of(points, scores)
        self._record, self._round_best = (
            best if best.merit < known.merit else known
            for known in (self._record, self._round_best)
        )
        self._spent[self._kind] += len(points)
        if not self._phase.tell(points, scores, self._record):
            return
        start = self._round_best
        can_polish = np.isfinite([start.cost, *start.excess]).all() and not self._box.grain.all()
        if can_polish and start.merit != self._before.merit and not isinstance(self._phase, Polish):
            self._phase = Polish(self._box, start)
        else:
            self._next_round(random)

    def _next_round(self, random: Random) -> None:
        box, record = self._box, self._record
        self._rounds[self._kind] += 1
        leapt = np.abs(record.position - self._before.position).max() > 0.02
        if self._kind == _SWEEPS and leapt:
            self._spent[_SWEEPS] = 0  # sweeps that pay are not rationed
        mixed = box.grain.any() and not box.grain.all()
        self._kind = int((self._spent / _SHARES)[: None if mixed else _HOPS].argmin())
        self._before, number = record, int(self._rounds[self._kind])
        self._round_best = record._replace(merit=WORST, cost=np.inf)
        if self._kind == _SWEEPS:
            self._phase, self._round_best = (
                Sweep(box, record, 30 * min(1 + number, 4), random),
                record,
            )
        elif self._kind == _HOPS:
            # A neighbouring integer often wins only once the real coordinates have followed it.
            hop = box.grain * random.integers(-1, 2, box.width)
            hop *= random.random(box.width) < 3 / np.count_nonzero(box.grain)
            jitter = random.normal(0, 0.02, (box.batch, box.width)) * (box.grain == 0)
            self._phase = Flight(box, (record.position + hop + jitter).clip(box.low, box.high), 0)
        elif self._kind == _FLIGHTS:
            # Mostly brief, to give the polish new starts; now and then larger and longer.
            stamina = number & -number
            size = box.whole_batches(box.batch * min(stamina, 8))
            moves = 2 * stamina * max(1, box.width // 10)
            self._phase = Flight(box, random.random((size, box.width)), moves)
        else:
            size = box.whole_batches(2 * box.batch * 2.5 ** (number % 7))
            centre = record.position if number == 0 else random.uniform(0.3, 0.7, box.width)
            self._phase = Cloud(box, centre, 0.15 if number == 0 else 0.2, size)

    def save(self) -> dict[str, Any]:
        saved = {"spent": self._spent, "rounds": self._rounds, "kind": self._kind}
        saved["phase"] = _PHASES.index(type(self._phase))
        for name in "record", "round_best", "before":
            point = getattr(self, f"_{name}")
            saved |= {f"{name}.{field}": value for field, value in point._asdict().items()}
        saved |= {f"phase.{name}": value for name, value in self._phase.save().items()}
        return {name: as_stored(value) for name, value in saved.items()}

    def restore(self, saved: dict[str, Any]) -> None:
        for name in "spent", "rounds", "kind":
            setattr(self, f"_{name}", as_used(saved[name]))
        for name in "record", "round_best", "before":
            fields = {field: as_used(value) for field, value in under(f"{name}.", saved).items()}
            setattr(self, f"_{name}", Point(**fields))
        self._phase = _PHASES[saved["phase"].item()].restored(self._box, under("phase.", saved))

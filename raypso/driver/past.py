"""What a resumed run takes from its record."""

from dataclasses import dataclass, field, replace

import numpy as np

from raypso.config.settings import Settings
from raypso.driver.memory import Memory
from raypso.engines.queue.known import MOST_KNOWN
from raypso.events import State, under
from raypso.kernels import tally as t
from raypso.logs import log
from raypso.objectives.constraints import Constraints
from raypso.objectives.loading import Objective
from raypso.objectives.space import Space
from raypso.store.checkpoints import read_checkpoint
from raypso.store.journal import OldEntry, read_format_1_journal, read_journal
from raypso.store.record import Record
from raypso.strategies.auto.strategy import can_restore
from raypso.strategies.least_squares import strategy as least_squares
from raypso.strategies.pareto import strategy as pareto
from raypso.trials import Results, Trials


@dataclass
class Past:
    run_id: int | None = None
    checkpoint: State | None = None
    journal: list[Results] = field(default_factory=list)
    old_journal: list[OldEntry] = field(default_factory=list)
    inheritance: list[Results] | None = None
    timings: dict[str, float] = field(default_factory=dict)
    memory: Memory | None = None

    def read(self, record: Record) -> None:
        """Call inside a transaction."""
        database, settings = record.database, record.settings
        self.run_id, self.timings = record.id, record.row["timings"] or {}
        self.checkpoint = read_checkpoint(database, record.id)
        self.journal = read_journal(database, record.id, settings)
        self.old_journal = read_format_1_journal(database, record.id, settings.particles)

    def remember(self, record: Record) -> None:
        settings = replace(record.settings, db=record.database.path)
        observations = record.observations() if settings.least_squares else None
        self.memory = Memory(settings, record.row["objective"], observations)
        self.memory.front = record.front
        for rows in record.history():
            self.memory.add_history(np.column_stack([rows[name] for name in rows.dtype.names]))

    def settle(self, record: Record, objective: Objective, settings: Settings) -> None:
        """Bring what an earlier release wrote into today's form."""
        space = Space(settings)
        constraints = Constraints(objective, settings, space)
        for results, outputs in self.old_journal:
            if settings.asynchronous:
                results.violation[:] = outputs
            elif constraints:
                constraints.judge(results, printed={0: outputs.tolist()})
        self.journal[:0] = [entry.results for entry in self.old_journal]
        if settings.objectives:
            return self._settle_front(settings)
        foreign = bool(self.old_journal)
        if self.checkpoint:
            is_old_fit = settings.least_squares and not least_squares.can_restore(self.checkpoint)
            foreign = is_old_fit or not can_restore(self.checkpoint)
        if settings.method == "auto" and foreign:
            self._inherit(record, space, bool(constraints))

    def _settle_front(self, settings: Settings) -> None:
        if self.checkpoint and not pareto.can_restore(self.checkpoint):
            saved = under("front", self.checkpoint.shared)
            objectives = saved["costs"] * settings.signs
            front = Results.of(Trials(saved["ids"], saved["positions"]), objectives[:, 0].copy())
            front.objectives, self.inheritance = objectives, [front] * bool(len(front))
            log.warning("an earlier version began this run; today's goes on from its front")

    def _inherit(self, record: Record, space: Space, constrained: bool) -> None:
        """Points before the checkpoint are handed over; those after it are counted as well."""
        self.inheritance, counted = [], 0
        if self.checkpoint:
            tally, position = (self.checkpoint.shared[key] for key in ("tally", "best_position"))
            self.inheritance.append(_one(-1, position, tally[t.BEST], tally[t.VIOLATION]))
            counted = int(tally[t.EVALUATIONS])
        journalled = [number for results in self.journal for number in results.ids.tolist()]
        later = []
        for block in record.evaluations.blocks():
            results = Results.of(Trials(block.ids, space.encode(block.values)), block.fitness)
            if constrained:  # format 1 kept no violations, and then a fitness says nothing
                results.violation[:] = block.details[:, 0] if block.details.size else np.nan
                results = results.rows(~np.isnan(results.violation))
            recent = (counted - MOST_KNOWN // 2 <= results.ids) & (results.ids < counted)
            self.inheritance.append(results.rows(recent))
            later.append(results.rows((results.ids >= counted) & ~np.isin(results.ids, journalled)))
        self.journal = sorted([*self.journal, *filter(len, later)], key=lambda r: r.ids[0])
        result = record.result
        if record.has_result and result["nfev"] > counted:
            best = space.encode(result["x"]), result["fun"], result.get("violation", 0.0)
            if not any(
                (r.fitness == result["fun"]).any() for r in [*self.inheritance, *self.journal]
            ):
                self.journal.append(_one(result["nfev"] - 1, *best))
        self.inheritance = list(filter(len, self.inheritance))
        log.warning(
            "an earlier version of auto began this run; today's goes on from the %d evaluations "
            "that its record holds",
            sum(map(len, self.inheritance[bool(self.checkpoint) :] + self.journal)) or 1,
        )


def _one(number: int, position: np.ndarray, fitness: float, violation: float) -> Results:
    results = Results.of(Trials(np.array([number]), position[None].copy()), np.array([fitness]))
    results.violation[:] = violation
    return results

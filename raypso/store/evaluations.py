"""The record of each evaluation: a readable row if it was slow, else packed with its snapshot."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers, find
from raypso.config.settings import Settings
from raypso.events import Calls, Details
from raypso.objectives.space import Space
from raypso.store.database import Database
from raypso.store.series import Snapshots
from raypso.trials import CONSTRAINTS, SECONDS, STARTED, WORKER, Outputs, Results, stacked, widened

_ROWS_AT_ONCE, _MOST_TIMED = 10_000, 20_000


def as_json(value: Any) -> str:
    """As SQLite's JSON functions can read it: NaN is null, and infinity is 9e999."""
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)}: {as_json(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list):
            return f"[{', '.join(map(as_json, value))}]"
        return "null" if math.isnan(value) else "9e999" if value > 0 else "-9e999"


def write_rows(database: Database, run_id: int, space: Space, results: Results) -> None:
    values = space.decode(results.positions)

    def row(i: int) -> tuple[Any, ...]:
        fitness, details = results.fitness.item(i), results.details[i].tolist()
        return (
            run_id, results.ids.item(i), "failed" if math.isnan(fitness) else "ok", fitness,
            results.violation.item(i), *details[:CONSTRAINTS], as_json(space.by_name(values[i])),
            as_json(details[CONSTRAINTS:]), as_json(results.outputs[i] if results.outputs else {}),
        )  # fmt: skip

    rows = map(row, range(len(results)))
    # After a kill, a noisy objective can lead the resumed run to another point under the same id.
    database.insert("evaluations", rows, replace=True)


def packed(run_id: int, details: Details) -> tuple[Any, ...]:
    """A row of `swarm_details`."""
    table = np.concatenate([details.violation[:, None], details.details], axis=1)
    outputs = as_json(details.outputs) if details.outputs else None
    return run_id, details.iteration, details.first_particle, len(table), table.tobytes(), outputs


class Block(NamedTuple):
    """Some evaluations, in the order of their ids."""

    ids: Integers
    values: Floats  # as the objective saw them; a choice is its index
    fitness: Floats
    details: Floats  # the violation, and then the columns of a result's details
    outputs: list[Outputs]

    def rows(self, index: Integers) -> "Block":
        outputs = [self.outputs[i] for i in index.tolist()]
        return Block(
            self.ids[index], self.values[index], self.fitness[index], self.details[index], outputs
        )


def _merged(first: Block, second: Block) -> Block:
    """Where both have an id, the first counts."""
    both = Block(
        np.concatenate([first.ids, second.ids]),
        np.concatenate([first.values, second.values]),
        np.concatenate([first.fitness, second.fitness]),
        stacked([first.details, second.details]),
        first.outputs + second.outputs,
    )
    return both.rows(np.unique(both.ids, return_index=True)[1])


def calls_of(blocks: Iterator[Block], has_gaps: bool) -> Calls:
    """Unless the ids may have gaps, one ends the calls: it would look like idle time."""
    tables, count = [np.empty((0, 4))], 0
    for block in blocks:
        details = widened(block.details, 1 + CONSTRAINTS)[:, 1:]
        table = np.column_stack([details[:, [WORKER, STARTED, SECONDS]], np.isnan(block.fitness)])
        follows = has_gaps | (block.ids == count + np.arange(len(table)))
        kept = np.logical_and.accumulate(follows & np.isfinite(table).all(axis=1))
        tables.append(table[kept])
        if (count := count + len(table)) >= _MOST_TIMED or not kept.all():
            break
    table = np.concatenate(tables)[:_MOST_TIMED]
    # The points of one call have its start, and each an equal share of its time.
    firsts, call = np.unique(table[:, :2], axis=0, return_inverse=True)
    sums = [np.bincount(call.ravel(), each) for each in (table[:, 2], None, table[:, 3])]
    return Calls(*np.vstack([firsts.T, *sums]))


class Evaluations:
    """Those that a run had recorded when this was made, inside a transaction."""

    def __init__(
        self,
        database: Database,
        run_id: int,
        settings: Settings,
        snapshots: Snapshots,
        counted: int,
    ) -> None:
        self._database, self._run_id, self._settings = database, run_id, settings
        self._snapshots, self._counted = snapshots, counted
        self._last_row, self._is_packed = 0, database.has("swarm_details")
        if database.has("evaluations"):
            sql = "SELECT coalesce(max(rowid), 0) FROM evaluations"
            (self._last_row,) = database.execute(sql).fetchone()

    def blocks(self) -> Iterator[Block]:
        start = 0
        # An asynchronous run has a row for each; its snapshots may show a point twice, or never.
        for block in () if self._settings.asynchronous else self._packed():
            stop = int(block.ids[-1]) + 1
            yield from self._rows(start, int(block.ids[0]))
            for rows in self._rows(int(block.ids[0]), stop):
                block = _merged(rows, block)
            yield block
            start = stop
        yield from self._rows(start, 2**63 - 1)

    def _packed(self) -> Iterator[Block]:
        snapshots, particles = self._snapshots, self._settings.particles
        for x, fitness in zip(*map(snapshots.blocks, ("positions", "fitness")), strict=True):
            iterations, places = snapshots.iterations[x.place[0]], np.arange(particles)[x.place[1]]
            ids = (iterations[:, None] * particles + places).ravel()
            values = x.values.reshape(len(ids), -1)
            block = Block(ids, values, fitness.values.ravel(), *self._details(ids))
            # The budget may have ended before the last iteration's last particles.
            if len(evaluated := np.flatnonzero(ids < self._counted)):
                yield block if len(evaluated) == len(ids) else block.rows(evaluated)

    def _details(self, ids: Integers) -> tuple[Floats, list[Outputs]]:
        particles = self._settings.particles
        details = np.empty((len(ids), 0))
        outputs: list[Outputs] = [{}] * len(ids)
        sql = "SELECT * FROM swarm_details WHERE run_id = ? AND iteration BETWEEN ? AND ?"
        with self._database.reading():
            span = int(ids[0]) // particles, int(ids[-1]) // particles
            found = self._database.query(sql, self._run_id, *span) if self._is_packed else []
        for part in found:
            table = np.frombuffer(part["data"], "<f8").reshape(part["particles"], -1)
            its_ids = part["iteration"] * particles + part["first_particle"] + np.arange(len(table))
            rows, is_there = find(its_ids, ids)
            wanted = np.flatnonzero(is_there)
            details = widened(details, table.shape[1])
            details[rows[wanted], : table.shape[1]] = table[wanted]
            its_outputs = json.loads(part["outputs"] or "[]")
            for i in wanted.tolist() if its_outputs else ():
                outputs[rows[i]] = its_outputs[i]
        return details, outputs

    def _rows(self, start: int, stop: int) -> Iterator[Block]:
        sql = "SELECT * FROM evaluations WHERE run_id = ? AND id >= ? AND id < ? AND +rowid <= ?"
        while self._last_row and start < stop:
            with self._database.reading():
                limits = start, stop, self._last_row, _ROWS_AT_ONCE
                rows = self._database.query(f"{sql} ORDER BY id LIMIT ?", self._run_id, *limits)
            if not rows:
                return
            yield self._block_of(rows)
            start = rows[-1]["id"] + 1

    def _block_of(self, rows: list[dict[str, Any]]) -> Block:
        space = Space(self._settings)
        facts = "violation", "seconds", "started", "worker"
        details = [[*map(row.get, facts), *json.loads(row["constraints"])] for row in rows]
        return Block(
            np.array([row["id"] for row in rows]),
            np.array([space.from_names(json.loads(row["parameters"])) for row in rows]),
            np.array([row["fitness"] for row in rows], float),  # None becomes NaN
            stacked([np.array([row], float) for row in details]),
            [json.loads(row["outputs"]) for row in rows],
        )

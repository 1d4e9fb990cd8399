"""A run's evaluations as named columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raypso.store.evaluations import Block
from raypso.store.record import Record
from raypso.text import distinct
from raypso.trials import CONSTRAINTS, SECONDS, STARTED, WORKER, widened


class EvaluationTable:
    def __init__(self, record: Record) -> None:
        self._record, self._constrained = record, "violation" in record.result
        self._constraints, outputs, self.count = 0, {}, 0
        for block in record.evaluations.blocks():
            self.count += len(block.ids)
            self._constraints = max(self._constraints, block.details.shape[1] - 1 - CONSTRAINTS)
            for row in filter(None, block.outputs):
                outputs.update(row)
        self._objectives = list(record.settings.objectives or ())
        self._outputs = [name for name in outputs if name not in self._objectives]
        names = distinct(
            [
                *("id", *(self._objectives or ["fitness"]), "status", "seconds", "worker"),
                *record.space.names,
                *self._outputs,
                "started",
                *["violation"] * self._constrained,
                *(f"constraint_{n + 1}" for n in range(self._constraints)),
            ]
        )
        self.names = names

    def blocks(self) -> Iterator[list[Any]]:
        """The columns, a part of the run at a time. An extra output's is a list."""
        return map(self._columns, self._record.evaluations.blocks())

    def _columns(self, block: Block) -> list[Any]:
        violation, *details = widened(block.details, 1 + CONSTRAINTS + self._constraints).T
        several = [[row.get(name) for row in block.outputs] for name in self._objectives]
        return [
            block.ids,
            *(np.array(several, float) if several else [block.fitness]),
            np.where(np.isnan(block.fitness), "failed", "ok"),
            details[SECONDS],
            np.nan_to_num(details[WORKER], nan=-1).astype(np.int64),
            *self._record.space.columns_by_name(block.values).values(),
            *([row.get(name) for row in block.outputs] for name in self._outputs),
            details[STARTED],
            *[violation] * self._constrained,
            *details[CONSTRAINTS : CONSTRAINTS + self._constraints],
        ]

    def whole(self) -> dict[str, Any]:
        nothing = np.empty((0, self._record.settings.dimensions))
        empty = Block(np.empty(0, np.int64), nothing, nothing[:, 0], nothing[:, :0], [])
        parts = list(self.blocks()) or [self._columns(empty)]
        return dict(zip(self.names, map(_joined, zip(*parts, strict=True)), strict=True))


def _joined(parts: Any) -> Any:
    if not isinstance(parts[0], list):
        return np.concatenate(parts)
    items = [item for part in parts for item in part]
    kinds = set(map(type, items))
    if kinds <= {int, float, bool, type(None)}:
        return np.array(items, float if type(None) in kinds else None)
    return np.array(items) if kinds == {str} else np.fromiter(items, object, len(items))

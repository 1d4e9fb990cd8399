"""Run a program again at a point of a recorded front, and keep its working directory."""

import contextlib
import math
import os
from dataclasses import replace
from pathlib import Path

from raypso.config.values import suggestion
from raypso.driver.relocation import with_moved_inputs
from raypso.driver.resume import compare_objective
from raypso.errors import InputError, ObjectiveError
from raypso.events import Front
from raypso.logs import log
from raypso.objectives.launcher import launcher_hidden
from raypso.objectives.loading import Objective, resolve
from raypso.objectives.program import Program
from raypso.store.record import Record
from raypso.store.runs import settings_of


def rerun(record: Record, point: str, output: str | None, force: bool) -> str:
    """`point` is an evaluation's id, "knee", or an objective's name. Returns the directory."""
    if not record.settings.command:
        raise InputError(f"run {record.id} is not that of a program, so it has no directories")
    if not (front := record.front):
        raise InputError(f"run {record.id} has one objective; show names its best directory")
    names, db = record.result["objectives"], os.path.abspath(record.database.path)
    row = _row_of(point, front, names, record.id)
    stored = with_moved_inputs(record.row["settings"], db)
    settings = replace(
        settings_of(record.row | {"settings": stored}), db=db, workers=1, threads=None
    )
    compare_objective(record.row, resolve(Objective(), settings), settings, force)
    directory = _empty(output or f"{Path(db).stem}-{record.id}-point-{front.ids[row]}")
    with launcher_hidden(), contextlib.closing(Program(settings, record.space, 1, None)) as program:
        try:
            answer = program.evaluate_in(directory.absolute(), front.values[row])
        except ObjectiveError as error:
            raise error.at(f"the point {front.ids[row]}", str(directory)) from None
    for name, now, then in zip(
        names, answer.objectives, front.objectives[row].tolist(), strict=True
    ):
        if math.isclose(now, then):
            log.info("%s = %r, as in the record", name, now)
        else:
            log.warning("%s = %r, but the record has %r", name, now, then)
    return str(directory)


def _row_of(point: str, front: Front, names: list[str], run_id: int) -> int:
    if front.knee is None:
        raise InputError(f"the front of run {run_id} is empty")
    marked = {"knee": front.knee} | dict(zip(names, front.ends, strict=True))
    rows = {str(number): row for row, number in enumerate(front.ids.tolist())} | marked
    if point not in rows:
        hint = f"; give an id from show or export, or one of {', '.join(marked)}"
        raise InputError(f"point: the front has no {point}{suggestion(point, marked) or hint}")
    return rows[point]


def _empty(name: str) -> Path:
    directory = Path(name)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if any(directory.iterdir()):
            raise InputError(f"output: {name} is not empty; name another directory with -o")
    except OSError as error:
        raise InputError(f"output: cannot make the directory {name}: {error.strerror}") from None
    return directory

"""`x0` as the name of a database: start from the best point of an earlier run."""

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.objectives.space import Space

if TYPE_CHECKING:
    from raypso.store.record import Record


def _best_points(record: "Record", settings: Settings) -> list[Any]:
    """Of a front: its knee, or for another front as many points as an iteration has."""
    if not (front := record.front) or front.knee is None:
        return list(filter(None, [record.row["best_position"]]))
    count = min(len(front.ids), settings.particles if settings.objectives else 1)
    along = np.linspace(0, len(front.ids) - 1, count).astype(int).tolist()
    return front.values[list(dict.fromkeys([front.knee, *front.ends, *along]))[:count]].tolist()


def with_start_points(settings: Settings) -> Settings:
    """Settings whose `x0`, if any, is a list of points that lie within the bounds."""
    if isinstance(settings.x0, str):
        from raypso.store.database import Database
        from raypso.store.record import Record
        from raypso.store.runs import read_run

        path, _, number = settings.x0.rpartition(":")
        path, run_id = (path, int(number)) if number.isdecimal() else (settings.x0, None)
        with contextlib.closing(Database(path)) as database, database.reading():
            record = Record(database, read_run(database, run_id))
        if not (points := _best_points(record, settings)):
            raise InputError(f"x0: run {record.id} in {path} has no result yet")
        earlier = record.space
        if settings.parameters and record.settings.parameters:
            points = [earlier.by_name(np.array(point)) for point in points]
        settings = replace(settings, x0=tuple(points))
        space = Space(settings)
        if not (space.bounded or settings.init_position) and space.names == earlier.names:
            start = space.start_after(earlier).T.tolist()
            settings = replace(settings, init_position=tuple(map(tuple, start)))
    if settings.x0:
        Space(settings).start_points()
    return settings

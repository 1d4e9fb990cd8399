"""`x0` as the name of a database: start from the best point of an earlier run."""

import contextlib
from dataclasses import replace

import numpy as np

from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.objectives.space import Space


def with_start_points(settings: Settings) -> Settings:
    """Settings whose `x0`, if any, is a list of points that lie within the bounds."""
    if isinstance(settings.x0, str):
        from raypso.store.database import Database
        from raypso.store.runs import read_run, settings_of

        path, _, number = settings.x0.rpartition(":")
        path, run_id = (path, int(number)) if number.isdecimal() else (settings.x0, None)
        with contextlib.closing(Database(path)) as database, database.reading():
            row = read_run(database, run_id)
        if not (point := row["best_position"]):
            raise InputError(f"x0: run {row['id']} in {path} has no result yet")
        earlier = Space(its_settings := settings_of(row))
        if settings.parameters and its_settings.parameters:
            point = earlier.by_name(np.array(point))
        settings = replace(settings, x0=(point,))
        space = Space(settings)
        if not (space.bounded or settings.init_position) and space.names == earlier.names:
            start = space.start_after(earlier).T.tolist()
            settings = replace(settings, init_position=tuple(map(tuple, start)))
    if settings.x0:
        Space(settings).start_points()
    return settings

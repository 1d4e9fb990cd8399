"""Refuse at the start a run that cannot fit in memory or on the disk."""

import os
import shutil

from raypso.backends.machine import usable_memory
from raypso.config.settings import Settings
from raypso.errors import InputError, in_units

_ITERATION_ROW_BYTES = 64
_MINIMA_BYTES = 1024  # at most, for each query of the neighbour search


def _checkpoint_bytes(settings: Settings) -> int:
    return settings.particles * (4 * settings.dimensions + 4) * 8


def check_memory(
    settings: Settings, workers_here: int = 1, keeps_checkpoints: bool = False
) -> None:
    count, width = settings.particles, settings.dimensions
    each = _checkpoint_bytes(settings) // (settings.workers or 1) + 128 * width
    if settings.method != "classic":  # `auto` works on whole arrays; others keep a table or two
        each += (8 if settings.method == "auto" else 2) * count * width * 8
    if settings.neighbors < count:
        each += count * (10 * width + 128 * (settings.threads or 1))
        each += count // (settings.workers or 1) * _MINIMA_BYTES
    needed = workers_here * each + (2 * _checkpoint_bytes(settings) if keeps_checkpoints else 0)
    if needed > usable_memory():
        raise InputError(
            f"particles: {count} particles in {width} dimensions need {in_units(needed)} of "
            f"memory, and this machine has {in_units(usable_memory())}"
        )


def check_disk(settings: Settings, done: int) -> None:
    """A run with a time limit is judged by its first iteration, since no more are certain."""
    iterations = max(0, (settings.last_iteration or 0) - done) + 1
    # A checkpoint is replaced in a transaction, which keeps the old one until it commits.
    needed = 2 * _checkpoint_bytes(settings)
    if not settings.time_limit:
        needed += iterations * _ITERATION_ROW_BYTES
    if settings.records_swarm:
        snapshots = 1 if settings.time_limit else iterations // settings.record_every + 1
        needed += snapshots * settings.particles * (2 * settings.dimensions + 1) * 8
    folder = os.path.dirname(os.path.realpath(str(settings.db)))
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"db: the record needs {in_units(needed)}, and the disk of {folder} has "
            f"{in_units(free)} free; keep less with --record best or --record-every N"
        )

from typing import Any

import click

from raypso.backends.machine import usable_cores
from raypso.cli.options import (
    GroupedCommand,
    as_arguments,
    counts,
    json_flag,
    quiet_flag,
    setting_flags,
    settings_from,
)
from raypso.config.choices import BACKENDS
from raypso.config.settings import FIELDS
from raypso.report.text import to_json

_OWN = ("backend", "workers", "threads", "db", "record")


@click.command(cls=GroupedCommand)
@click.argument("config", required=False)
@click.option("--backend", type=click.Choice(list(BACKENDS)),
              help="The backend to time. [ray with several workers, else local]")  # fmt: skip
@click.option("--workers", callback=counts, metavar="P,P,...",
              help="The numbers of workers to try. [1,2,4... for ray and mpi]")  # fmt: skip
@click.option("-m", "--threads", callback=counts, metavar="T,T,...",
              help="The numbers of threads per worker to try. [1,2,4... for local]")  # fmt: skip
@click.option("--mode", type=click.Choice(["strong", "weak", "both"]), default="strong",
              help="Strong scaling keeps the number of particles fixed. Weak scaling multiplies "
              "it by the number of cores. [strong]")  # fmt: skip
@click.option("--repeats", type=click.IntRange(1), default=3, metavar="N",
              help="How often to time each combination. The fastest run counts. [3]")  # fmt: skip
@click.option("--db", default="scale.db", metavar="FILE",
              help="The SQLite file in which to store the timings. [scale.db]")  # fmt: skip
@click.option("--record", default="best", metavar="swarm|best",
              help="Record every particle (swarm), or only summaries (best). [best]")  # fmt: skip
@setting_flags(key for key in FIELDS if key not in _OWN)
@json_flag
@quiet_flag
def scale(
    config: str | None,
    backend: str | None,
    workers: list[int],
    threads: list[int],
    mode: str,
    repeats: int,
    as_json: bool,
    **flags: Any,
) -> None:
    """Measure how CONFIG speeds up with more workers and threads.

    Each combination of --workers and --threads runs in a fresh process. A table then gives its
    speed-up over one thread, its efficiency, and the time spent in each phase of an iteration.

    \b
    Example:
      raypso scale examples/reference.ini --neighbors 5 --iterations 20 --backend mpi --workers 1,2
    """
    settings = settings_from(config, flags)

    from raypso.cluster.scale import measure, plan_cells
    from raypso.logs import logging_at
    from raypso.report.scaling import scaling_table, summarise

    backend = backend or settings.backend or ("ray" if max(workers, default=1) > 1 else "local")
    if not workers and not threads:
        doubling = sorted({usable_cores(), *(1 << n for n in range(usable_cores().bit_length()))})
        workers, threads = ([], doubling) if backend == "local" else (doubling, [])
    modes = ["strong", "weak"] if mode == "both" else [mode]
    cells = plan_cells(settings, backend, modes, workers or [1], threads or [1])
    with logging_at(settings.log_level):
        rows = summarise(measure(settings, as_arguments(config, flags), cells, repeats))
    click.echo(to_json(rows) if as_json else scaling_table(rows))

from pathlib import Path
from typing import Any

import click

from raypso.cli.job_options import job_flags, problem_and_request
from raypso.cli.options import GroupedCommand, counts, json_flag
from raypso.config.build import Given, parse
from raypso.config.cluster import REQUEST_FIELDS
from raypso.config.settings import DefaultWidth
from raypso.errors import InputError
from raypso.report.text import to_json

_GRID = ("workers", "threads", "chunks", "place")


@click.command(cls=GroupedCommand)
@click.argument("config", required=False)
@click.option("--workers", callback=counts, default="1", metavar="P,P,...",
              help="The numbers of workers to try. [1]")  # fmt: skip
@click.option("-m", "--threads", callback=counts, default="1", metavar="T,T,...",
              help="The numbers of threads to try in each worker. [1]")  # fmt: skip
@click.option("--chunks", callback=counts, default="1", metavar="N,N,...",
              help="The numbers of chunks to try. A chunk is a group of cores within one "
              "node. [1]")  # fmt: skip
@click.option("--place", metavar="HOW,HOW,...",
              help="The placements of the chunks to try, such as pack,scatter:excl.")  # fmt: skip
@click.option("--repeats", type=click.IntRange(1), default=1, metavar="N",
              help="How often to time each combination. The fastest run counts. [1]")  # fmt: skip
@click.option("--max-queued", type=click.IntRange(1), default=15, metavar="N",
              help="The most jobs to have queued or running at once. [15]")  # fmt: skip
@click.option("--folder", default="raypso-sweep", metavar="DIR",
              help="The folder for the sweep's jobs and results. [raypso-sweep]")  # fmt: skip
@click.option("--poll", type=click.FloatRange(0.01), default=30, metavar="SECONDS",
              help="How long to wait between checks of the queue. [30]")  # fmt: skip
@click.option("--dry-run", is_flag=True, help="List the jobs, and submit nothing.")
@job_flags([key for key in REQUEST_FIELDS if key not in (*_GRID, "cores", "name")])
@json_flag
def sweep(
    config: str | None,
    repeats: int,
    max_queued: int,
    folder: str,
    poll: float,
    dry_run: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Measure how CONFIG scales on a cluster, using batch jobs.

    A job is submitted for each combination of --workers, --threads, --chunks and --place that has
    no more chunks than workers. If the sweep is interrupted, run the same command to continue it.

    \b
    Example:
      raypso sweep fit.toml --workers 2,8,32 --threads 1,4 --chunks 1,2 --place pack,scatter
    """
    from raypso.cluster.schedulers import scheduler_named
    from raypso.cluster.submit import check_problem
    from raypso.cluster.sweep import plan_entries, run_sweep
    from raypso.logs import logging_at
    from raypso.report.scaling import scaling_table, summarise

    grid = {key: flags.pop(key) for key in _GRID}
    places = grid["place"].split(",") if grid["place"] else []
    grid["place"] = [parse("place", Given(p, "--place"), REQUEST_FIELDS) for p in places] or [None]
    # Every job must do the same work, and record it apart from the others.
    defaults = {"seed": "1", "record": "best"}
    problem, request = problem_and_request(config, flags, defaults)
    if problem.settings.db or problem.settings.label:
        raise InputError("db: each job of a sweep has its own; leave out db and label")
    settings = problem.settings.widened(max(grid["workers"]) * max(grid["threads"]))
    if isinstance(problem.settings.particles, DefaultWidth):
        arguments = [*problem.arguments, "--particles", str(settings.particles)]
        problem = problem._replace(settings=settings, arguments=arguments)
    root = Path(folder).absolute()
    entries = plan_entries(request, problem.settings.particles, grid, repeats, root)
    if dry_run:
        click.echo("\n".join(entry.folder.name for entry in entries))
        return
    check_problem(problem)
    with logging_at(problem.settings.log_level):
        scheduler = scheduler_named(request.scheduler)
        rows = summarise(run_sweep(scheduler, problem, entries, root, max_queued, poll))
    click.echo(to_json(rows) if as_json else scaling_table(rows))

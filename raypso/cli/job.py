import sys
from pathlib import Path
from typing import Any

import click

from raypso.cli.job_options import job_flags, problem_and_request
from raypso.cli.options import GroupedCommand

_PLACEMENT = ("scheduler", "backend", "workers", "threads", "container", "image")


@click.command(cls=GroupedCommand)
@click.argument("config", required=False)
@click.option("--folder", required=True, metavar="DIR",
              help="The job's folder, which all nodes must share. A later job with the same "
              "folder resumes the run.")  # fmt: skip
@click.option("--stop-after", type=float, metavar="SECONDS",
              help="Save a checkpoint and stop after this many seconds.")  # fmt: skip
@job_flags(_PLACEMENT)
def job(config: str | None, folder: str, stop_after: float | None, **flags: Any) -> None:
    """Run CONFIG on the nodes of the current batch job.

    Use this command inside a PBS or Slurm job script. `raypso submit` writes such scripts for you.

    \b
    Example:
      raypso job fit.toml --folder fit-job --stop-after 3500
    """
    from raypso.cluster.job import run_job
    from raypso.logs import logging_at

    problem, request = problem_and_request(config, flags)
    with logging_at(problem.settings.log_level):
        sys.exit(run_job(request, problem, Path(folder).absolute(), stop_after))

from typing import Any

import click

from raypso.cli.job_options import job_flags, problem_and_request
from raypso.cli.options import GroupedCommand


@click.command(cls=GroupedCommand)
@click.argument("config", required=False)
@click.option("--dry-run", is_flag=True, help="Print the job script, and submit nothing.")
@click.option("--chain", type=click.IntRange(0, 100), default=0, metavar="N",
              help="Queue N follow-on jobs. Each resumes the run if it has not ended.")  # fmt: skip
@job_flags()
def submit(config: str | None, dry_run: bool, chain: int, **flags: Any) -> None:
    """Submit CONFIG as a PBS or Slurm batch job.

    The job's script and log go to a new folder under raypso-jobs/. Shortly before the walltime is
    up, the run saves a checkpoint and stops, so that another job can resume it.

    \b
    Example:
      raypso submit fit.toml --chunks 4 --cores 16 --memory 8gb --walltime 6h --chain 3
    """
    from raypso.cluster import submit as jobs
    from raypso.cluster.schedulers import scheduler_named

    problem, request = problem_and_request(config, flags)
    scheduler = scheduler_named(request.scheduler)
    folder = jobs.new_folder(request.name or "raypso")
    script = jobs.job_script(scheduler, request, problem, folder)
    if warning := jobs.idle_cores(request, problem.settings):
        click.echo(f"Warning: {warning}", err=True)
    if dry_run:
        click.echo(script, nl=False)
        if chain:
            click.echo(f"It would be queued {1 + chain} times, each after the last.", err=True)
        return
    jobs.check_problem(problem)
    click.echo("\n".join(jobs.submit(scheduler, script, folder, chain)))
    click.echo(f"Log {folder / jobs.LOG}", err=True)
    click.echo(f"Record {problem.settings.db or folder / jobs.DATABASE}", err=True)

import contextlib

import click

from raypso.cli.reporting import tidy_on_sigterm
from raypso.logs import logging_at


@click.command()
@click.argument("db")
@click.argument("point")
@click.option("--run", "run_id", type=int, metavar="ID", help="The number of the run. [the latest]")
@click.option("-o", "--output", metavar="DIR", help="The directory to make. [DB-ID-point-POINT]")
@click.option("--force", is_flag=True, help="Run the program although it has changed.")
def rerun(db: str, point: str, run_id: int | None, output: str | None, force: bool) -> None:
    """Run the program again at a point of the Pareto front, and keep its working directory.

    POINT is an id from show or export, the word knee, or the name of an objective for the point
    that is best in it. This starts the program that the run names.

    \b
    Examples:
      raypso rerun run.db knee
      raypso rerun run.db 1742 -o chosen-design
    """
    from raypso.driver.rerun import rerun
    from raypso.store.database import Database
    from raypso.store.record import read_records

    with contextlib.closing(Database(db)) as database, logging_at("info"), tidy_on_sigterm():
        (record,) = read_records(database, [run_id])
        click.echo(rerun(record, point, output, force))

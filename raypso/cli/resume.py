import os
from typing import Any

import click

from raypso.cli.options import GroupedCommand, json_flag, layered, quiet_flag, setting_flags
from raypso.cli.reporting import run_and_report
from raypso.config.settings import CHANGEABLE


@click.command(cls=GroupedCommand)
@click.argument("db")
@click.option("--run", "run_id", type=int, metavar="ID", help="The number of the run. [the latest]")
@click.option("--force", is_flag=True, help="Go on although the objective has changed.")
@setting_flags(CHANGEABLE, defaults=False)
@json_flag
@quiet_flag
def resume(db: str, run_id: int | None, force: bool, as_json: bool, **flags: Any) -> None:
    """Continue a recorded run, on any backend, or extend one that has finished.

    Limits are totals, and keep their recorded values unless given. This loads the function or
    starts the program that the run names.

    \b
    Examples:
      raypso resume run.db --workers 8
      raypso resume run.db --run 2 --iterations 2000
    """
    changes = layered(None, flags)

    from raypso.driver.resume import resume
    from raypso.objectives.loading import Objective

    path = os.path.abspath(db)
    run_and_report(lambda: resume(path, run_id, changes, Objective(), None, force), as_json)

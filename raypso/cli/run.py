from typing import Any

import click

from raypso.cli.options import (
    GroupedCommand,
    json_flag,
    layered,
    quiet_flag,
    setting_flags,
    settings_of,
)
from raypso.cli.reporting import run_and_report
from raypso.config.remarks import choice_of_method


@click.command(cls=GroupedCommand)
@click.argument("config", required=False)
@click.argument("database", metavar="[DB]", required=False)
@setting_flags()
@json_flag
@quiet_flag
def run(config: str | None, database: str | None, as_json: bool, **flags: Any) -> None:
    """Optimise the problem in CONFIG (.toml or .ini), or the one that the flags describe.

    DB is another way to give --db.

    \b
    Examples:
      raypso run examples/reference.ini --neighbors 5 --seed 1 --workers 2
      raypso run --function model.py:misfit --dimensions 3 --bounds -5 5 --db run.db
    """
    if database and flags["db"]:
        raise click.UsageError("give the database once: as DB or with --db")
    given = layered(config, flags | {"db": database or flags["db"]})
    settings = settings_of(given)
    remark = choice_of_method(given, settings)
    if settings.objectives and not (settings.db or as_json):
        remark = (
            "only the front's ends and knee will be printed; to keep it all, add --db or --json"
        )

    from raypso.driver.run import run
    from raypso.objectives.loading import Objective

    run_and_report(lambda: run(settings, Objective(), remark=remark), as_json)

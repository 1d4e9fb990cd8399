import contextlib

import click

from raypso.cli.options import json_flag
from raypso.logs import logging_at
from raypso.report.text import section_text, to_json


@click.command()
@click.argument("db")
@click.option("--run", "run_id", type=int, metavar="ID", help="Describe this run in full.")
@click.option("--follow", is_flag=True,
              help="Print the progress of --run, or the latest run, until it ends.")  # fmt: skip
@json_flag
def show(db: str, run_id: int | None, follow: bool, as_json: bool) -> None:
    """List the runs and scaling studies in DB, or describe one run.

    DB is a database that raypso has written. You can read it while a run is still going.

    \b
    Examples:
      raypso show run.db
      raypso show run.db --run 2 --json
      raypso show run.db --follow
    """
    from raypso.report import follow as following
    from raypso.report import summary
    from raypso.report.scaling import study_section, summarise
    from raypso.store.database import Database
    from raypso.store.record import Record, read_records
    from raypso.store.studies import read_studies

    def describe(record: Record) -> None:
        if as_json:
            click.echo(to_json(summary.as_data(record, with_failures=True)))
        else:
            click.echo("\n\n".join(map(section_text, summary.run_sections(record))))

    if follow:
        with logging_at("info"):
            for record in following.follow(db, run_id):
                if record.status != "running":
                    describe(record)
                elif as_json:
                    click.echo(to_json(summary.as_data(record, with_failures=False)))
                else:
                    click.echo(summary.progress_line(record))
        return
    with contextlib.closing(Database(db)) as database:
        if run_id is not None:
            return describe(*read_records(database, [run_id]))
        records = read_records(database)
        studies = {number: summarise(rows) for number, rows in read_studies(database).items()}
        if as_json:
            runs = [summary.as_data(record, with_failures=False) for record in records]
            cells = [{"study": number, "cells": rows} for number, rows in studies.items()]
            return click.echo(to_json({"runs": runs, "studies": cells}))
        sections = summary.run_sections(*records) if len(records) == 1 else []
        if len(records) > 1:
            sections.append(summary.runs_section(records)._replace(note="--run ID describes one."))
        sections += [study_section(number, rows) for number, rows in studies.items()]
        click.echo("\n\n".join(map(section_text, sections)) or f"{db} holds no run")

import contextlib

import click

from raypso.cli.options import force_flag
from raypso.cli.reporting import tidy_on_sigterm
from raypso.config.choices import EXPORTS


@click.command()
@click.argument("db")
@click.option("--run", "run_id", type=int, metavar="ID", help="The run to export. [the latest]")
@click.option("-o", "--output", metavar="FILE",
              help="The file to write, ending in .h5, .csv or .npz. [DB-ID.h5]")  # fmt: skip
@click.option("--format", "kind", type=click.Choice(list(EXPORTS), case_sensitive=False),
              help="The format to write. [from the file's name, else hdf5]")  # fmt: skip
@click.option("--evaluations", is_flag=True,
              help="Write a CSV table with a row for each evaluation instead.")  # fmt: skip
@click.option("--residuals", is_flag=True,
              help="Write a CSV table with a row for each observation of a fit.")  # fmt: skip
@force_flag
def export(
    db: str,
    run_id: int | None,
    output: str | None,
    kind: str | None,
    evaluations: bool,
    residuals: bool,
    force: bool,
) -> None:
    """Write a run's positions, velocities and fitness as HDF5, CSV or NPZ.

    For a run with several objectives, the default is its Pareto front as a CSV table.

    \b
    Examples:
      raypso export run.db
      raypso export run.db --run 2 -o swarm.csv
      raypso export run.db --evaluations
    """
    if evaluations and residuals:
        raise click.UsageError("give --evaluations or --residuals, not both")
    from raypso.report import exports
    from raypso.store.database import Database
    from raypso.store.record import read_records

    with contextlib.closing(Database(db)) as database, tidy_on_sigterm():
        (record,) = read_records(database, [run_id])
        if evaluations or residuals:
            table = "evaluations" if evaluations else "residuals"
            return click.echo(exports.export_table(record, table, output, kind, force))
        click.echo(exports.export(record, output, kind, force))
        if not len(record.snapshots.iterations) and not record.front:
            click.echo(f"Note: {record.why_no_swarm}, so only its history is there", err=True)

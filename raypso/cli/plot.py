import gc

import click

from raypso.cli.options import force_flag
from raypso.cli.reporting import tidy_on_sigterm
from raypso.config.choices import PLOTS
from raypso.extras import require_extra


@click.command()
@click.argument("dbs", metavar="DB...", nargs=-1)
@click.option("--run", "ids", type=int, multiple=True, metavar="ID",
              help="Draw this run. The flag may be repeated. [all runs]")  # fmt: skip
@click.option("--kind", "kinds", type=click.Choice(list(PLOTS), case_sensitive=False),
              multiple=True, help="Draw this kind of picture. The flag may be repeated. "
              "[all that the record allows]")  # fmt: skip
@click.option("-o", "--output", metavar="FILE|DIR/",
              help="The file for one picture, or the folder for all. [.]")  # fmt: skip
@click.option("--format", "file_type", type=click.Choice(["png", "svg", "pdf", "gif"], False),
              help="The type of the files. [by the file's name, else png]")  # fmt: skip
@click.option("--html", is_flag=False, flag_value="", metavar="[FILE]",
              help="Write one self-contained report instead. [DB.html]")  # fmt: skip
@click.option("--function", metavar="FILE.py:FUNC",
              help="Call this function to draw the animation's contours exactly.")  # fmt: skip
@force_flag
def plot(
    dbs: tuple[str, ...],
    ids: tuple[int, ...],
    kinds: tuple[str, ...],
    output: str | None,
    file_type: str | None,
    html: str | None,
    function: str | None,
    force: bool,
) -> None:
    """Draw the runs and scaling studies in one or more databases.

    Convergence and diversity compare all the runs. The other pictures show the last run.

    \b
    Examples:
      raypso plot run.db
      raypso plot run.db --run 1 --run 2 --kind convergence -o compared.svg
      raypso plot run.db --html
    """
    if html and not dbs:  # --html run.db
        dbs, html = (html,), ""
    if not dbs:
        raise click.UsageError("Missing argument 'DB...'.")
    if html and output:
        raise click.UsageError("name the report once: after --html or with --output")
    if html is not None:
        output, file_type = html or output, "html"
    require_extra("plot", "plot")

    gc.disable()  # it would take a tenth of the time, walking matplotlib's many objects
    click.get_current_context().call_on_close(gc.enable)

    from raypso.report import gallery

    with gallery.subject_of(dbs, ids, function) as subject, tidy_on_sigterm():
        files = gallery.files_for(subject, dbs, kinds, output, file_type)
        gallery.save(files, force)
    click.echo("\n".join(files))

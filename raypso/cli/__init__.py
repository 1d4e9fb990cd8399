"""The command line: a file per command, each of which parses, calls the library and prints."""

import atexit
import gc

import click

import raypso
from raypso.cli.doctor import doctor
from raypso.cli.export import export
from raypso.cli.job import job
from raypso.cli.plot import plot
from raypso.cli.reporting import Program
from raypso.cli.rerun import rerun
from raypso.cli.resume import resume
from raypso.cli.run import run
from raypso.cli.scale import scale
from raypso.cli.show import show
from raypso.cli.submit import submit
from raypso.cli.sweep import sweep


@click.group(
    cls=Program,
    commands=[run, resume, show, plot, export, rerun, scale, submit, job, sweep, doctor],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(raypso.__version__, "-V", "--version", prog_name="raypso")
def main() -> None:
    """Particle swarm optimisation on threads, Ray and MPI.

    \b
    Example:
      raypso run --function rastrigin --dimensions 10 --db run.db
    """
    # The last garbage collection would walk all of numba, for a fifth of a short run's time.
    atexit.register(gc.freeze)

"""Results on standard output; errors as one line on standard error, with an exit status."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from raypso import terminal
from raypso.backends.ranks import is_one_of_several_ranks, launcher_rank
from raypso.errors import InputError, Interrupted, RunError, exit_status, portable
from raypso.report.front import front_sections
from raypso.report.text import section_text, to_json

if TYPE_CHECKING:
    from raypso.driver.outcome import Outcome

_COORDINATES_SHOWN = 12


class Program(click.Group):
    def invoke(self, context: click.Context) -> Any:
        with contextlib.suppress(AttributeError):  # for file names that the terminal cannot show
            sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        try:
            return super().invoke(context)
        except click.UsageError as usage:
            error: BaseException = InputError(usage.format_message())
        except KeyboardInterrupt:
            error = Interrupted(signal.SIGINT)
        except (InputError, RunError, Interrupted, MemoryError) as raised:
            error = portable(raised)
        if _speaks(error):
            _echoed(f"Error: {error}", 2)
        sys.exit(exit_status(error))


def _speaks(error: BaseException) -> bool:
    """Under MPI, rank 0 speaks for all."""
    if launcher_rank() is None or not is_one_of_several_ranks():
        return True
    if "mpi4py.MPI" not in sys.modules:
        # Ranks that did read their config are waiting in MPI for those that could not.
        from raypso.backends.mpi.backend import MpiBackend

        with contextlib.suppress(InputError, RunError, Interrupted):
            MpiBackend().raise_any(error)
    return launcher_rank() == 0


@contextlib.contextmanager
def tidy_on_sigterm() -> Iterator[None]:
    """SIGTERM unwinds as Ctrl-C does, so that a half-written file is removed."""

    def interrupt(number: int, _: Any) -> None:
        raise Interrupted(number)

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def run_and_report(action: "Callable[[], Outcome]", as_json: bool) -> None:
    # Whatever the objective prints is not part of the result.
    with contextlib.redirect_stdout(sys.stderr):
        outcome = action()
    if outcome.leads:
        _deliver(to_json(outcome.result) if as_json else _as_text(outcome.result), outcome.result)
    sys.exit(128 + outcome.signal if outcome.signal else 0 if outcome.result["success"] else 1)


def _deliver(text: str, result: dict[str, Any]) -> None:
    """To standard output. If that is closed or full: to standard error, and a file if need be."""
    if _echoed(text, 1):
        return
    if not result["run_id"]:
        file = f"raypso-result-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.json"
        with contextlib.suppress(OSError):
            Path(file).write_text(to_json(result) + "\n")
            text = f"Standard output is closed, so the result is in {file}\n{text}"
    _echoed(text, 2)


def _echoed(text: str, descriptor: int) -> bool:
    if descriptor in terminal.lost or (sys.stdout, sys.stderr)[descriptor - 1] is None:
        return False
    try:
        click.echo(text, err=descriptor == 2)
    except OSError:
        terminal.discard(descriptor)
        return False
    return True


def _as_text(result: dict[str, Any]) -> str:
    lines = [
        result["message"][0].upper() + result["message"][1:],
        f"Iterations {result['nit']}, evaluations {result['nfev']}, {result['loop_seconds']:.3g} s",
        f"Method {result['method']}",
        f"Seed {result['seed']}",
    ]
    if result["run_id"]:
        lines.append(f"Run {result['run_id']}")
    if "violation" in result and not result.get("front_size"):
        lines.append(f"Violation {result['violation']!r}")
    if "directory" in result:
        lines.append(f"Best directory {result['directory']}")
    if "front_size" in result:
        return "\n".join([*lines, *map(section_text, front_sections(result))])
    if "series" in result:
        from raypso.report.fit import fit_sections

        lines += map(section_text, fit_sections(result, with_correlations=False))
    elif "parameters" in result:
        lines.append("Best parameters")
        lines += [f"  {name} = {value!r}" for name, value in result["parameters"].items()]
    else:
        shown = " ".join(map(repr, result["x"][:_COORDINATES_SHOWN].tolist()))
        more = " ... (--json has them all)" if len(result["x"]) > _COORDINATES_SHOWN else ""
        lines.append(f"Best position {shown}{more}")
    if "repeats" in result:
        lines.append(f"Repeats {result['repeats']}, standard error {result['fun_stderr']:.3g}")
    return "\n".join([*lines, f"Best fitness {result['fun']!r}"])

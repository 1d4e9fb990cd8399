"""An external program as the objective: a fresh directory, filled templates, a parsed number."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from raypso.arrays import Floats
from raypso.config import values as parsers
from raypso.config.settings import Settings
from raypso.errors import InputError, ObjectiveError, RunError
from raypso.objectives.directories import Directories
from raypso.objectives.loading import Objective
from raypso.objectives.pointwise import PointFunction
from raypso.objectives.returned import Answer
from raypso.objectives.sandbox import STDERR, STDOUT, Sandbox, ended_by, execute
from raypso.objectives.space import Space

_PLACEHOLDER = re.compile(r"\{\{\s*([^\s{}:]+)\s*(?::([^{}]*?))?\s*\}\}")
# Fortran writes 1.0D-03, and drops the letter from a three-digit exponent: 1.0-103.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])([dDqQ]|(?=[-+]\d{3}$))")
_SCRIPTS = (".py", ".sh", ".R", ".jl", ".m", ".pl")
_ERROR_BYTES = 2000
_OUTPUT_BYTES = 16_000_000


def fill(template: str, named: dict[str, Any]) -> str:
    """Replace each {{name}} or {{name:format}}. Floats keep every digit unless formatted."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in named:
            raise ValueError(f"{match[0]} is not a parameter{parsers.suggestion(match[1], named)}")
        try:
            return format(named[match[1]], match[2] or "")
        except ValueError as error:
            raise ValueError(f"{match[0]}: {error}") from None

    return _PLACEHOLDER.sub(value, template)


def parse_fitness(output: str, pattern: str | None) -> float:
    """The last match of the pattern, or else the last word of the output."""
    words = re.findall(pattern, output, re.MULTILINE) if pattern else output.split()
    if not words:
        raise ValueError(f"nothing in it matches '{pattern}'" if pattern else "it is empty")
    word = re.split(r"[=:]", words[-1])[-1].strip()
    try:
        return float(_FORTRAN_EXPONENT.sub("e", word))
    except ValueError:
        raise ValueError(f"{word[:60]!r} is not a number") from None


def _tail(file: Path, size: int) -> str:
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - size))
        return stream.read().decode(errors="replace")


def _read_template(source: str) -> str:
    # Bytes in any encoding, and line ends, pass through unchanged.
    return Path(source).read_bytes().decode(errors="surrogateescape")


def check_program(settings: Settings, space: Space) -> list[str]:
    """Find what would make every evaluation fail, before the first.

    Returns the parameters that vary but never reach the program.
    """
    program, *_ = command = settings.command or ("",)
    if not _PLACEHOLDER.search(program) and not shutil.which(program):
        cause = "is not executable" if os.path.exists(program) else "was not found"
        hint = "" if os.sep in program else " on PATH (a file beside the config is ./name)"
        raise InputError(f"command: {program} {cause}{hint}")
    for source in settings.files:
        if not os.path.exists(source):
            raise InputError(f"files: there is no {source}")
        if settings.output and (Path(source).parent / settings.output).exists():
            if Path(settings.output).parts[0] == Path(source).name:
                raise InputError(f"output: is copied in with {source}, so it would be stale")
    present = {*(settings.templates or ()), *map(os.path.basename, settings.files), settings.output}
    for word in command[1:2]:
        is_script_here = word.endswith(_SCRIPTS) and os.sep not in word and os.path.isfile(word)
        if is_script_here and word not in present:
            fix = f'add files = ["{word}"]'
            raise InputError(f"command: runs in a fresh directory, which lacks {word}; {fix}")
    texts = [("command", word) for word in command]
    for source in (settings.templates or {}).values():
        try:
            texts.append((f"templates: {source}", _read_template(source)))
        except OSError as error:
            raise InputError(f"templates: cannot read {source}: {error.strerror}") from None
    for origin, text in texts:
        try:
            fill(text, space.by_name(space.decode(space.start_ranges[0])))
        except ValueError as error:
            raise InputError(f"{origin}: {error}") from None
    if not (used := {match[1] for _, text in texts for match in _PLACEHOLDER.finditer(text)}):
        example = "{{" + space.names[0] + "}}"
        raise InputError(f"command: neither it nor a template uses a parameter, such as {example}")
    return [
        name
        for name, free in zip(space.names, space.free, strict=True)
        if free and name not in used
    ]


class Program(PointFunction):
    always_slow = True

    def __init__(self, settings: Settings, space: Space, slots: int) -> None:
        self._space, self._settings = space, settings
        self._templates = {
            target: _read_template(source) for target, source in (settings.templates or {}).items()
        }
        self._patterns = [entry["pattern"] for entry in settings.constraints if "pattern" in entry]
        self._directories = Directories(settings)
        self._sandboxes = [Sandbox(Objective(execute), settings.timeout) for _ in range(slots)]
        self._latest: dict[int, Path] = {}

    def warm_up(self, slot: int) -> None:
        self._sandboxes[slot].warm_up()

    def __call__(self, values: Floats, slot: int, evaluation: int) -> Answer:
        named = self._space.by_name(values)
        with self._in_workdir():
            self._latest[slot] = directory = self._directories.fresh(evaluation)
            self._lay_out(directory, named)
            try:
                return self._run(directory, named, self._sandboxes[slot])
            except ObjectiveError as error:
                raise type(error)(error.reason, self._last_words(directory)) from None

    def keep_failed(self, slot: int) -> str | None:
        with self._in_workdir():
            directory = self._latest.pop(slot, None)
            return str(self._directories.keep_failed(directory)) if directory else None

    def conclude(self, slot: int, fitness: float, violation: float) -> None:
        with self._in_workdir():
            if directory := self._latest.pop(slot, None):
                self._directories.keep_if_best(directory, fitness, violation)

    @contextlib.contextmanager
    def _in_workdir(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot work in {self._settings.workdir}: {error}") from None

    def _lay_out(self, directory: Path, named: dict[str, Any]) -> None:
        for source in map(Path, self._settings.files):
            copy = shutil.copytree if source.is_dir() else shutil.copy2
            copy(source, directory / source.name)
        for target, template in self._templates.items():
            (directory / target).parent.mkdir(parents=True, exist_ok=True)
            (directory / target).write_bytes(fill(template, named).encode(errors="surrogateescape"))

    def _run(self, directory: Path, named: dict[str, Any], sandbox: Sandbox) -> Answer:
        command = [fill(word, named) for word in self._settings.command or ()]
        status = sandbox((command, str(directory)))
        if isinstance(status, str):
            raise ObjectiveError(f"the program could not start: {status}")
        if status:
            raise ended_by(status, "the program")
        output = self._settings.output or STDOUT
        if not (directory / output).is_file():
            raise ObjectiveError(f"the program wrote no {output}")
        try:
            text = _tail(directory / output, _OUTPUT_BYTES)
            fitness = parse_fitness(text, self._settings.pattern)
            printed = [parse_fitness(text, pattern) for pattern in self._patterns]
        except ValueError as error:
            raise ObjectiveError(f"a number is missing from {output}: {error}") from None
        outputs: dict[str, float | None] = dict.fromkeys(self._settings.extra_outputs or ())
        for name, pattern in (self._settings.extra_outputs or {}).items():
            with contextlib.suppress(ValueError):  # only for the record, so no reason to fail
                outputs[name] = parse_fitness(text, pattern)
        return Answer(fitness, outputs, printed)

    @staticmethod
    def _last_words(directory: Path) -> str:
        files = [directory / name for name in (STDERR, STDOUT) if (directory / name).exists()]
        return next((text for file in files if (text := _tail(file, _ERROR_BYTES).strip())), "")

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.close()

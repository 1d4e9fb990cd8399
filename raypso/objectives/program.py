"""An external program as the objective: a fresh directory, filled templates, a parsed number."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import ObjectiveError, RunError
from raypso.events import LineRead
from raypso.objectives.base import Report
from raypso.objectives.directories import Directories
from raypso.objectives.guardian import STDERR, STDOUT, execute
from raypso.objectives.loading import Objective
from raypso.objectives.output import Reading, read_number, read_tail
from raypso.objectives.pointwise import PointFunction, misfit_for
from raypso.objectives.returned import Answer
from raypso.objectives.sandbox import Sandbox, ended_by
from raypso.objectives.several import Several
from raypso.objectives.space import Space
from raypso.objectives.templates import Template, fill

if TYPE_CHECKING:
    from raypso.calibration.observations import Observations

_ERROR_BYTES, _TABLE_LINES = 2000, 4
_OUTPUT_BYTES = 16_000_000


class Program(PointFunction):
    always_slow = True

    def __init__(
        self, settings: Settings, space: Space, slots: int, observations: "Observations | None"
    ) -> None:
        self._space, self._settings = space, settings
        self._misfit = misfit_for(observations, settings)
        self._several = Several(settings) if settings.objectives else None
        self._templates = {
            name: Template(file) for name, file in (settings.templates or {}).items()
        }
        self._patterns = [entry["pattern"] for entry in settings.constraints if "pattern" in entry]
        self._directories = Directories(settings)
        self._sandboxes = [Sandbox(Objective(execute), settings) for _ in range(slots)]
        self._latest: dict[int, Path] = {}
        self._readings: dict[int, tuple[Reading | None, list[str]]] = {}

    def warm_up(self, slot: int) -> None:
        self._sandboxes[slot].warm_up()

    def __call__(self, values: Floats, slot: int, evaluation: int) -> Answer:
        with self._in_workdir():
            self._latest[slot] = directory = self._directories.fresh(evaluation)
            return self.evaluate_in(directory, values, slot)

    def evaluate_in(self, directory: Path, values: Floats, slot: int = 0) -> Answer:
        try:
            self._run(directory, self._space.by_name(values), slot)
            return self._read(directory, slot)
        except ObjectiveError as error:
            raise type(error)(error.reason, self._last_words(directory)) from None

    def keep_failed(self, slot: int) -> str | None:
        with self._in_workdir():
            directory = self._latest.pop(slot, None)
            return str(self._directories.keep_failed(directory)) if directory else None

    def conclude(self, slot: int, fitness: float, violation: float, report: Report) -> None:
        with self._in_workdir():
            if directory := self._latest.pop(slot, None):
                self._directories.keep_if_best(directory, fitness, violation)
                reading, missing = self._readings[slot]
                line, in_a_table = reading[1:] if reading else (None, False)
                report(LineRead(fitness, violation, line, in_a_table, missing))

    @contextlib.contextmanager
    def _in_workdir(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot work in {self._settings.workdir}: {error}") from None

    def _run(self, directory: Path, named: dict[str, Any], slot: int) -> None:
        for source in map(Path, self._settings.files):
            copy = shutil.copytree if source.is_dir() else shutil.copy2
            copy(source, directory / source.name)
        try:
            for target, template in self._templates.items():
                template.write(directory / target, named)
            command = [fill(word, named) for word in self._settings.command or ()]
        except ValueError as error:
            raise ObjectiveError(str(error)) from None
        status = self._sandboxes[slot]((command, str(directory), self._settings.stdin))
        if isinstance(status, str):
            raise ObjectiveError(f"the program could not start: {status}")
        if status:
            raise ended_by(status, "the program")

    def _read(self, directory: Path, slot: int) -> Answer:
        output = self._settings.output or STDOUT
        reading, text = None, ""
        if not self._misfit or self._patterns or self._settings.extra_outputs:
            if not (directory / output).is_file():
                raise ObjectiveError(f"the program wrote no {output}")
            text = read_tail(directory / output, _OUTPUT_BYTES)
        try:
            if self._misfit:
                answer = self._misfit.of_files(directory, output)
            elif self._several:
                answer, reading = self._several.of_output(text)
            else:
                reading = read_number(text, self._settings.pattern)
                answer = Answer(reading.value, {})
            printed = [read_number(text, pattern).value for pattern in self._patterns]
        except ValueError as error:
            raise ObjectiveError(f"a number is missing from {output}: {error}") from None
        outputs: dict[str, float | None] = dict.fromkeys(self._settings.extra_outputs or ())
        for name, pattern in (self._settings.extra_outputs or {}).items():
            with contextlib.suppress(ValueError):  # only for the record, so no reason to fail
                outputs[name] = read_number(text, pattern).value
        self._readings[slot] = reading, [name for name, value in outputs.items() if value is None]
        return answer._replace(outputs=outputs, printed=printed)

    def _last_words(self, directory: Path) -> str:
        files = [directory / name for name in (STDERR, STDOUT) if (directory / name).exists()]
        for file in files:
            if text := read_tail(file, _ERROR_BYTES).strip():
                is_a_table = self._misfit and file.name == STDOUT
                return "\n".join(text.split("\n")[-_TABLE_LINES:]) if is_a_table else text
        return ""

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.close()

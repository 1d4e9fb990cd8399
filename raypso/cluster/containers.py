"""Run raypso's Python inside a container, as the user and with the job's folders in place."""

import sys
from collections.abc import Iterable

# What mpiexec needs in order to reach ranks that are inside a container.
MPI_VARIABLES: dict[str, str] = {}


def python_command(engine: str | None, image: str, folders: Iterable[str]) -> list[str]:
    """The words that start Python, in the first of `folders`, with this process's variables."""
    if not engine:
        return [sys.executable]
    first, *_ = folders = list(folders)
    if engine == "apptainer":
        return [
            "apptainer",
            "exec",
            *(f"--bind={f}" for f in folders),
            f"--pwd={first}",
            image,
            "python",
        ]
    volumes = [f"--volume={folder}" for folder in folders]
    options = "--nobanner", "--hostenv", "--hostauth", f"--workdir={first}", "--entrypoint=python"
    return ["udocker", "--quiet", "run", *options, *volumes, image]

"""Run raypso's Python inside a container, as the user and with the job's folders in place."""

import sys
from collections.abc import Iterable

from raypso.errors import InputError

# MPICH's launcher must offer a port, since its open descriptor does not pass into a container.
MPI_VARIABLES = {"HYDRA_USE_PMI_PORT": "1"}

# The image has its own Python, which the host's would mislead.
_HOST_ONLY = "--unset=PYTHONPATH", "--unset=PYTHONHOME", "--unset=LD_LIBRARY_PATH"


def python_command(engine: str | None, image: str, folders: Iterable[str]) -> list[str]:
    """The words that start Python, in the first of `folders`, with this process's variables."""
    if not engine:
        return [sys.executable]
    first, *_ = folders = [*folders, "/tmp"]
    for folder in folders:
        if ":" in folder or (engine == "apptainer" and "," in folder):
            raise InputError(f"--container: {engine} cannot mount {folder}, for its punctuation")
    if engine == "apptainer":
        words = [
            "exec",
            *(f"--bind={folder}" for folder in folders),
            f"--pwd={first}",
            image,
            "python",
        ]
    else:
        words = ["--quiet", "run", "--nobanner", "--hostenv", "--hostauth", f"--workdir={first}"]
        words += [*(f"--volume={folder}" for folder in folders), "--entrypoint=python", image]
    return ["env", *_HOST_ONLY, engine, *words]

import os
import sys

import pytest
from click.testing import CliRunner

from raypso.cli import main

# The environment's own mpiexec, ray and python, whether or not it was activated.
os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
os.environ.pop("RAY_ADDRESS", None)
# The CUDA tests use a GPU where NVIDIA's driver is loaded, on Linux or WSL.
if not (os.path.exists("/dev/nvidiactl") or os.path.exists("/dev/dxg")):
    os.environ.setdefault("NUMBA_ENABLE_CUDASIM", "1")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Runs the command line in this process."""
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def refused(cli):
    """Checks that a command ends with status 2 and one line, and returns that line."""

    def run(*words):
        result = cli(*words)
        lines = [line for line in result.stderr.splitlines() if " INFO " not in line]
        assert (result.exit_code, result.stdout, len(lines)) == (2, "", 1), result.stderr
        return lines[0]

    return run


@pytest.fixture(scope="module")
def callers_ray():
    """A Ray that the caller started, with its outward calls off. Its GPU is only a number."""
    from raypso.backends.ray import runtime

    with runtime.private(cpus=6, store_bytes=200 << 20, gpus=1, resources={"seat": 2}):
        yield

import contextlib
import os
import sys

import pytest
from click.testing import CliRunner

from raypso.cli import main

# The environment's own mpiexec, ray and python, whether or not it was activated.
os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
os.environ.pop("RAY_ADDRESS", None)
_STRICT = os.path.join(os.path.dirname(__file__), "strict")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [_STRICT, os.environ.get("PYTHONPATH")]))
# The CUDA tests use a GPU where NVIDIA's driver is loaded, on Linux or WSL.
if not (os.path.exists("/dev/nvidiactl") or os.path.exists("/dev/dxg")):
    os.environ.setdefault("NUMBA_ENABLE_CUDASIM", "1")
# Thousands of commits would otherwise wait for the disk. A kill is as real in memory.
with contextlib.suppress(OSError):
    memory = os.statvfs("/dev/shm")
    if memory.f_bavail * memory.f_frsize > 4 << 30 and not memory.f_flag & os.ST_NOEXEC:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")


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


@pytest.fixture(scope="session")
def _shared_ray():
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture(autouse=True)
def _no_ray_unless_asked_for(request, _shared_ray):
    if "callers_ray" not in request.fixturenames:
        _shared_ray.close()


@pytest.fixture
def callers_ray(_shared_ray, tmp_path_factory):
    """A Ray that the caller started, with its outward calls off. Its GPU is only a number."""
    import ray
    from support import wait_until

    from raypso.backends.ray import runtime
    from raypso.objectives.ray_session import is_connected

    if not is_connected():
        with contextlib.chdir(tmp_path_factory.getbasetemp()):  # which outlasts this test's folder
            _shared_ray.enter_context(runtime.private(6, 200 << 20, gpus=1, resources={"seat": 2}))
    wait_until(lambda: ray.available_resources().get("CPU") == 6)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that can share a Ray run in a row in one process, as do the others of each file."""
    items.sort(key=lambda item: "callers_ray" not in item.fixturenames)
    for item in items:
        if shares_ray := "callers_ray" in item.fixturenames:
            item.add_marker(pytest.mark.more)
        item.add_marker(pytest.mark.xdist_group("ray" if shares_ray else item.path.stem))

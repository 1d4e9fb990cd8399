"""The package as users get it: outside the checkout, with an empty kernel cache."""

import os
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT, answer, execute, raypso_json

pytestmark = pytest.mark.more


def test_the_wheel_runs_by_itself_and_brings_no_mpi(tmp_path):
    built = execute(
        sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT
    )
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    assert Path("site/raypso/py.typed").exists()
    metadata = next(Path("site").glob("*.dist-info/METADATA")).read_text()
    assert all("extra ==" in line for line in metadata.splitlines() if "Dist: mpich" in line)

    run = "run", ROOT / "examples/reference.ini", "--neighbors", 5, "--iterations", 3, "--seed", 1
    installed = os.environ | {"PYTHONPATH": "site", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert (
        "site/raypso"
        in execute(sys.executable, "-c", "import raypso; print(raypso)", env=installed).stdout
    )
    cold, warm = (execute(sys.executable, "-m", "raypso", *run, env=installed) for _ in range(2))
    assert "compiling" in cold.stderr and "compiling" not in warm.stderr
    assert warm.stdout.endswith(f"Best fitness {answer(raypso_json(*run))['fun']!r}\n")

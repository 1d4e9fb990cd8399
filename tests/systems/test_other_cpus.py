"""The kernels, compiled for narrower vectors than this machine's, give the same answers."""

import os
import platform
import sys

import pytest
from support import ROOT, execute

_SSE = "+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt"
CPUS = {"x86-64": "+sse2", "sandybridge": f"{_SSE},+avx", "haswell": f"{_SSE},+avx,+avx2,+fma"}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are older x86 CPUs")
@pytest.mark.parametrize("cpu", CPUS)
def test_neighbours_and_named_methods(cpu):
    files = (ROOT / "tests" / f"test_{name}.py" for name in ("neighbours", "pinned"))
    variables = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": CPUS[cpu]}
    done = execute(sys.executable, "-m", "pytest", *files, env=os.environ | variables, timeout=900)
    assert done.returncode == 0, done.stdout

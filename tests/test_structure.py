import ast
import re
import sys

import pytest
from support import ROOT, execute


def test_each_part_imports_only_from_the_rows_below_it():
    table = (ROOT / "docs/structure.md").read_text().split("\n## ")[0]
    rows = [re.findall(r"`(\w+)`", line) for line in re.findall(r"(?m)^\| (`.*?) \|", table)]
    depth = {part: number for number, parts in enumerate(rows) for part in parts}
    for file in ROOT.glob("raypso/**/*.py"):
        part = file.relative_to(ROOT).parts[1].removesuffix(".py")
        if part.startswith("__"):
            continue
        assert part in depth
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("raypso"):
                other = f"{node.module}.{node.names[0].name}".split(".")[1]
                assert other == part or depth[other] > depth[part], (file, other)


def test_a_deprecation_in_raypso_is_an_error_here_and_in_other_processes():
    warn = "import warnings; warnings.warn_explicit('old', FutureWarning, 'a.py', 1, 'raypso.a')"
    with pytest.raises(FutureWarning):
        exec(warn)
    assert execute(sys.executable, "-c", warn).returncode == 1
    assert execute(sys.executable, "-c", warn.replace("raypso", "other")).returncode == 0

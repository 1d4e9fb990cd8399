"""NIST's nonlinear regression sets, read from their own files."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats


class Problem(NamedTuple):
    name: str
    residuals: Callable[[Floats], Floats]
    bounds: Floats
    least: float  # the sum of squares at the solution
    stderr: Floats | None = None


def nist(folder: Path) -> Iterator[Problem]:
    """Lanczos1 is left out, since its least sum of squares is mere rounding."""
    return (_read(file) for file in sorted(folder.glob("*.dat")) if file.stem != "Lanczos1")


def _read(file: Path) -> Problem:
    text = file.read_text()
    table = np.array([row.split() for row in re.findall(r"(?m)^ +b\d+ = (.*)", text)], float)
    y, *predictors = np.loadtxt(text.splitlines()[60:]).T
    left, right = re.search(r"(?s)\n +(y|log\[y\]) += (.*?)\+ +e\s", text).groups()
    formula = compile(" ".join(right.split()).translate(str.maketrans("[]", "()")), file, "eval")
    known = {name: getattr(np, name) for name in ("exp", "cos", "sin", "arctan", "pi")}
    known |= {"x": predictors[0]} | {f"x{n}": x for n, x in enumerate(predictors, 1)}
    observed = y if left == "y" else np.log(y)

    def residuals(b: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return eval(formula, known | {f"b{n}": v for n, v in enumerate(b, 1)}) - observed

    # The box holds both starts and the solution, with each wall moved out by half its size.
    low, high = table[:, :3].min(axis=1), table[:, :3].max(axis=1)
    bounds = np.column_stack([low - np.abs(low) / 2, high + np.abs(high) / 2])
    least = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    return Problem(file.stem, residuals, bounds, least, table[:, 3])

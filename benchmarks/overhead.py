"""Cheap objectives, beside a release: `python -m benchmarks.overhead [COMMIT]`."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measure import Timed, costs, heading, in_units, medians, process

ROOT = Path(__file__).absolute().parent.parent
RELEASE = "a948aba"

SCRIPT = """
import json, sys, time
sys.path.insert(0, sys.argv[1])
import raypso
functions = {
    "built-in": "rastrigin", "Python": lambda x: float(x @ x),
    "vectorised": lambda x: (x * x).sum(1)
}
kind, settings = sys.argv[2], json.loads(sys.argv[3])
def run(**more):
    more |= {"vectorized": kind == "vectorised", "threads": 1}
    return raypso.minimize(functions[kind], (-5, 5), **settings | more)
run(iterations=3)
began = time.perf_counter()
evaluations = sum(run(seed=seed).nfev for seed in range(3))
print((time.perf_counter() - began) / evaluations)
"""
SMALL = {"dimensions": 10, "iterations": 2000}

Case = tuple[str, str, dict[str, Any]]  # the work, the kind of function, and the settings


def per_evaluation(source: Path, kind: str, settings: dict[str, Any]) -> Timed:
    def timed() -> float:
        with tempfile.TemporaryDirectory() as folder:
            own = settings | ({"db": f"{folder}/a.db"} if "db" in settings else {})
            return float(
                process(sys.executable, "-c", SCRIPT, source, kind, json.dumps(own)).stdout
            )

    return timed


def main(commit: str = RELEASE) -> None:
    informative: list[Case] = [
        *((f"auto, {kind}", kind, SMALL) for kind in ("built-in", "Python", "vectorised")),
        *((f"auto, {kind}, recorded", kind, SMALL | {"db": ""}) for kind in ("built-in", "Python")),
    ]
    with_target: list[Case] = [
        ("auto, 5000 x 50", "built-in", {"dimensions": 50, "particles": 5000, "iterations": 30}),
        *((f"classic, {k}", k, SMALL | {"method": "classic"}) for k in ("Python", "vectorised")),
    ]
    with tempfile.TemporaryDirectory() as old:
        process("git", "-C", ROOT, "archive", "-o", f"{old}/source.tar", commit, "raypso")
        process("tar", "-xf", f"{old}/source.tar", "-C", old)

        def now_and_then(kind: str, settings: dict[str, Any]) -> list[float]:
            return medians(5, *(per_evaluation(s, kind, settings) for s in (ROOT, Path(old))))

        heading()
        for work, kind, settings in with_target:
            now, then = now_and_then(kind, settings)
            costs(work, now, commit, then, 1)
        print(f"\n| work, with no target | raypso | {commit} | result |\n" + "| --- " * 4 + "|")
        for work, kind, settings in informative:
            now, then = now_and_then(kind, settings)
            cells = work, in_units(now), in_units(then), f"{now / then:.2f}x the time"
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

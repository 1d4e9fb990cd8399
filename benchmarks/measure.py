"""Interleaved medians, and the table that they are printed in."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Timed = Callable[[], float]


def medians(rounds: int, *contenders: Timed) -> list[float]:
    """Each contender returns its own seconds. They take turns, so drift touches all alike."""
    samples = [[contender() for contender in contenders] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]


def stopwatch(action: Callable[[], Any], per: int = 1) -> Timed:
    def timed() -> float:
        began = time.perf_counter()
        action()
        return (time.perf_counter() - began) / per

    return timed


def at_once(copies: int, contender: Timed) -> Timed:
    """The slowest of some unrelated copies, which shows what the machine's cores allow."""

    def timed() -> float:
        with ThreadPoolExecutor(copies) as pool:
            return max(pool.map(lambda _: contender(), range(copies)))

    return timed


def process(*command: Any, **variables: str) -> subprocess.CompletedProcess[str]:
    words, env = list(map(str, command)), os.environ | variables
    done = subprocess.run(words, capture_output=True, text=True, env=env)
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done


def loop_seconds(*command: Any) -> Timed:
    return lambda: json.loads(process(*command, "--json").stdout)["loop_seconds"]


def in_units(seconds: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def heading() -> None:
    print("| work | raypso | compared with | result | target | met |\n" + "| --- " * 6 + "|")


def row(work: str, ours: str, theirs: str, result: str, target: str = "", met: bool = True) -> None:
    verdict = ("yes" if met else "NO") if target else ""
    print(
        f"| {work} | {ours} | {theirs} | {result} | {target} | {verdict} |",
        flush=True,
    )


def faster(work: str, ours: float, peer: str, theirs: float, target: float = 0) -> None:
    ratio = theirs / ours
    peer = f"{peer}, {in_units(theirs)}"
    row(
        work,
        in_units(ours),
        peer,
        f"{ratio:.1f}x as fast",
        f"≥ {target:g}" * bool(target),
        ratio >= target,
    )


def costs(work: str, ours: float, floor: str, theirs: float, target: float = 0) -> None:
    ratio = ours / theirs
    floor = f"{floor}, {in_units(theirs)}"
    row(
        work,
        in_units(ours),
        floor,
        f"{ratio:.2f}x the time",
        f"≤ {target:g}" * bool(target),
        ratio <= target,
    )


def within(work: str, seconds: float, target: float) -> None:
    row(work, in_units(seconds), "", "", f"≤ {target:g} s", seconds <= target)

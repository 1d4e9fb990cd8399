"""How a run ended, in the words and fields that users see."""

import math
import signal
from typing import Any, NamedTuple

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.driver.memory import Memory
from raypso.events import Front
from raypso.kernels import tally as t
from raypso.objectives.space import Space

_ABSURDLY_FAR = 1e15  # widths of the box, at which the whole box is lost in rounding


class Outcome(NamedTuple):
    result: dict[str, Any]  # the fields of --json
    status: str  # finished; or stopped, when a resume would simply go on
    timings: dict[str, float]
    signal: int | None = None
    leads: bool = True  # false on every MPI rank but the first
    memory: Memory | None = None  # for a caller in Python


def verdict(
    settings: Settings,
    space: Space,
    summary: Floats,
    best_position: Floats,
    flags: int,
    number: int | None = None,
    front: Front | None = None,
) -> tuple[str, bool, str]:
    """The status, whether the run succeeded, and why it ended."""
    best, violation = summary[t.BEST], summary[t.VIOLATION]
    if front and front.size and not space.bounded:  # its farthest end speaks for it
        ends = space.encode(front.values[front.ends])
        best_position = ends[space.widths_outside(ends).max(axis=1).argmax()]
    if flags & t.UNBOUNDED:
        what = (
            "an objective was infinite" if settings.objectives else f"the objective returned {best}"
        )
        return "finished", False, f"{what}, so it has no finite optimum"
    runaway = (
        None if flags & (t.ON_TARGET | t.CALLED_OFF) else _runaway(space, best_position, flags)
    )
    if flags & t.DIVERGED:
        remedy = "" if settings.method == "auto" else ", or lower w, phi_1 and phi_2"
        stray = f"the search diverged: a point ran off on an open side; set finite bounds{remedy}"
        return "finished", False, runaway or stray
    count = int(summary[t.EVALUATIONS])
    reasons = {
        t.ON_TARGET: f"reached the target fitness {settings.target}",
        t.CALLED_OFF: "stopped by the callback",
        t.USED_UP: f"the space is used up: no point is left after {count} evaluations",
        t.STALLED: f"stalled: no progress in {settings.stall} iterations",
        t.OUT_OF_ITERATIONS: f"reached the limit of {settings.iterations} iterations",
        t.OUT_OF_EVALUATIONS: f"reached the limit of {settings.max_evals} evaluations",
    }
    status, reason = "finished", next((text for flag, text in reasons.items() if flags & flag), "")
    if not reason and flags & t.INTERRUPTED:
        return "stopped", False, f"interrupted by {signal.Signals(number or signal.SIGTERM).name}"
    if not reason:
        status, reason = "stopped", "reached the time limit" if flags & t.OUT_OF_TIME else "running"
    if runaway:
        return status, False, runaway
    if violation > 0:
        return status, False, f"no feasible point was found; the least violation is {violation:.3g}"
    if math.isnan(violation) and math.isfinite(best):
        return status, False, "no feasible point was found; a constraint was NaN at each"
    if settings.noisy and not summary[t.REPEATS] and math.isfinite(summary[t.ITERATION_BEST]):
        return status, False, (
            "no point has had two repeats, so there is no estimate, and x only looked best; "
            "raise the budget"
        )  # fmt: skip
    if not math.isfinite(best):
        return status, False, "the objective was NaN or infinite at every point that was tried"
    return status, True, reason


def _runaway(space: Space, best_position: Floats, flags: int) -> str | None:
    """What to say if the best point has run off on an open side."""
    distances = space.widths_outside(best_position)
    c = int(distances.argmax())
    where = f"{space.names[c]} = {space.decode(best_position)[c]:.3g}"
    if distances[c] > _ABSURDLY_FAR:
        return f"the search diverged: the best point ran off to {where}; give it finite bounds"
    if flags & t.ADRIFT:
        return (
            f"the search may have diverged: the best point was still moving outwards at {where}; "
            "raise the budget, start nearer, or give it finite bounds"
        )
    return None


def make_result(
    settings: Settings,
    space: Space,
    constrained: bool,
    summary: Floats,
    best_position: Floats,
    run_id: int | None = None,
    success: bool = True,
    message: str = "running",
) -> dict[str, Any]:
    result: dict[str, Any] = {
        "fun": float(summary[t.BEST]),
        "x": space.decode(best_position),
        "nit": int(summary[t.ITERATION]),
        "nfev": int(summary[t.EVALUATIONS]),
        "method": settings.method,
        "seed": settings.seed,
        "success": success,
        "message": message,
        "run_id": run_id,
        "loop_seconds": float(summary[t.SECONDS]),
    }
    if settings.noisy:
        result |= {"fun_stderr": float(summary[t.STDERR]), "repeats": int(summary[t.REPEATS])}
    if constrained:
        result["violation"] = float(summary[t.VIOLATION])
    if settings.parameters:
        result["parameters"] = space.by_name(result["x"])
    return result

"""The bookkeeping after each iteration.

Every worker condenses its particles into a report. All reports go to all workers, and each
folds them into the same tally, so all reach the same decision about stopping.
"""

import math
from typing import NamedTuple

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import WORST, merit_of

# A report: these fields, then the position of the worker's fittest particle.
FLAGS, COUNT, FITTEST, ITS_VIOLATION, FINITE, SUM, SUM_ERROR, POSITION = range(8)

# A tally: these fields. The first SUMMARY of them are the iteration's line in the record.
ITERATION, EVALUATIONS, BEST, VIOLATION, ITERATION_BEST, MEAN, SECONDS = range(7)
PROGRESS_AT, PROGRESS_VALUE, IDLE_AT = 7, 8, 9  # IDLE_AT: the last iteration without a new best
SUMMARY, TALLY = 7, 10
# A noisy run's tally goes on. TESTED_AT: the last iteration in which its best met new rivals.
STDERR, REPEATS, IS_EXACT, TESTED_AT, NOISY_TALLY = range(TALLY, TALLY + 5)

# Flags. A worker raises the first four in its report; the others follow from the tally.
DIVERGED, INTERRUPTED, OUT_OF_TIME, CHECKPOINT_DUE = 1, 2, 4, 8
UNBOUNDED, ON_TARGET, STALLED, OUT_OF_ITERATIONS, OUT_OF_EVALUATIONS = 16, 32, 64, 128, 256
CALLED_OFF = 512  # by the callback
USED_UP = 1024  # no point is left that has not been evaluated
ADRIFT = 2048  # no reason to stop: the run has ended with its best still travelling outwards


class StopRules(NamedTuple):
    """When to stop. A limit that is not set is infinite, and a target that is not set is NaN."""

    sign: float
    iterations: float
    evaluations: float
    target: float
    stall: float
    stall_tolerance: float


@inline
def add_exactly(total: float, error: float, value: float) -> tuple[float, float]:
    """Knuth's two-sum. With twice the precision, the split among workers does not show."""
    result = total + value
    part = result - total
    return result, error + ((total - (result - part)) + (value - part))


@kernel
def write_report(
    position: Floats,
    fitness: Floats,
    violation: Floats,
    merit: Integers,
    report: Floats,
    count: int,
    flags: int,
) -> None:
    """Condense the first `count` particles."""
    fittest, finite, total, error = 0, 0, 0.0, 0.0
    for i in range(count):
        if merit[i] < merit[fittest]:
            fittest = i
        if abs(fitness[i]) < math.inf:
            finite += 1
            total, error = add_exactly(total, error, fitness[i])
    report[FLAGS], report[COUNT], report[FINITE] = flags, count, finite
    report[SUM], report[SUM_ERROR] = total, error
    report[FITTEST] = fitness[fittest] if count else math.nan
    report[ITS_VIOLATION] = violation[fittest] if count else math.nan
    for c in range(position.shape[1] if count else 0):
        report[POSITION + c] = position[fittest, c]


@kernel
def report_on(
    position: Floats,
    fitness: Floats,
    violation: Floats,
    sign: float,
    merit: Integers,
    report: Floats,
    flags: int,
) -> None:
    """`write_report` for points without a merit. `merit` is room for them."""
    for i in range(fitness.shape[0]):
        merit[i] = merit_of(fitness[i], violation[i], sign)
    write_report(position, fitness, violation, merit, report, fitness.shape[0], flags)


@kernel
def stop_flags(tally: Floats, rules: StopRules) -> int:
    best = rules.sign * tally[BEST] if tally[VIOLATION] == 0.0 else math.nan
    return (
        UNBOUNDED * (best == -math.inf)
        | ON_TARGET * (best <= rules.sign * rules.target)
        | STALLED * (tally[ITERATION] - tally[PROGRESS_AT] >= rules.stall)
        | OUT_OF_ITERATIONS * (tally[ITERATION] >= rules.iterations)
        | OUT_OF_EVALUATIONS * (tally[EVALUATIONS] >= rules.evaluations)
    )


@kernel
def fold_reports(
    reports: Floats, rules: StopRules, tally: Floats, best_position: Floats, seconds: float
) -> int:
    """Count one more iteration in the tally, and return all flags."""
    sign = rules.sign
    flags, fittest, finite, total, error = 0, 0, 0.0, 0.0, 0.0
    least = WORST
    for rank in range(reports.shape[0]):
        flags |= int(reports[rank, FLAGS])
        tally[EVALUATIONS] += reports[rank, COUNT]
        finite += reports[rank, FINITE]
        total, error = add_exactly(total, error + reports[rank, SUM_ERROR], reports[rank, SUM])
        merit = merit_of(reports[rank, FITTEST], reports[rank, ITS_VIOLATION], sign)
        if merit < least:
            fittest, least = rank, merit
    value = reports[fittest, FITTEST]
    tally[ITERATION] += 1
    tally[ITERATION_BEST], tally[MEAN], tally[SECONDS] = value, (total + error) / finite, seconds
    if tally[ITERATION] == 0 or least < merit_of(tally[BEST], tally[VIOLATION], sign):
        was_feasible = tally[VIOLATION] == 0.0
        tally[BEST], tally[VIOLATION] = value, reports[fittest, ITS_VIOLATION]
        for c in range(best_position.shape[0]):
            best_position[c] = reports[fittest, POSITION + c]
        if not (was_feasible and sign * (tally[PROGRESS_VALUE] - value) <= rules.stall_tolerance):
            tally[PROGRESS_AT], tally[PROGRESS_VALUE] = tally[ITERATION], value
    else:
        tally[IDLE_AT] = tally[ITERATION]
    return flags | stop_flags(tally, rules)

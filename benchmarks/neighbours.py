"""Whole iterations with the nearest topology, beside a matrix product and other searches."""

from benchmarks import peers
from benchmarks.measure import at_once, costs, faster, in_units, loop_seconds, medians, row
from benchmarks.stages import STAGES, Run
from benchmarks.workloads import NEAREST

_PARALLEL_ITERATIONS = 50


def many_dimensions() -> None:
    product = peers.matrix_product(5000, 50)
    for k, target in (5, 0.6), (50, 1.2), (500, 1.2), (2500, 3):
        run = Run(5000, 50, k)
        for stage, iteration in STAGES.items():
            positions, work = run.reach(iteration), f"k = {k}, {stage}"
            others = [peer(positions, k) for peer in (peers.faiss, peers.scikit_learn) if k == 5]
            mine, floor, *theirs = medians(9, run.iteration(), product, *others)
            costs(work, mine, "float32 product", floor, target)
            if theirs:
                faster(work, mine, "faiss's search", theirs[0], 3)
                faster(work, mine, "scikit-learn's search", theirs[1], 2.5)


def tree() -> None:
    run = Run(100_000, 3, 5)
    for stage, iteration in STAGES.items():
        positions = run.reach(iteration)
        mine, theirs = medians(3, run.iteration(), peers.kd_tree(positions, 5))
        faster(f"100,000 x 3, k = 5, {stage}", mine, "cKDTree", theirs, 1)


def parallel() -> None:
    run, product = (
        (*NEAREST, "--iterations", _PARALLEL_ITERATIONS, "-m"),
        peers.matrix_product(5000, 50),
    )
    floor, *loops = medians(
        5,
        lambda: medians(9, product)[0],
        loop_seconds(*run, 1),
        at_once(2, loop_seconds(*run, 1)),
        loop_seconds(*run, 2),
        loop_seconds(*run, 1, "--workers", 2),
        loop_seconds("mpiexec", "-n", 2, *run, 1),
    )
    alone, side_by_side, *shared = (seconds / _PARALLEL_ITERATIONS for seconds in loops)
    one = f"one thread, {in_units(alone)}"
    costs("k = 5, one thread", alone, "float32 product", floor, 0.6)
    for name, seconds in zip(("threads", "Ray actors", "MPI ranks"), shared, strict=True):
        costs(f"k = 5, 2 {name}", seconds, "float32 product", floor, 0.45)
        row(f"k = 5, 2 {name}", in_units(seconds), one, f"efficiency {alone / seconds / 2:.2f}")
    limit = f"efficiency {alone / side_by_side:.2f}"
    row("the machine's own limit: two unrelated runs at once", in_units(side_by_side), one, limit)

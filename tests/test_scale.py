import json

import pytest
from support import mpiexec, sql

import raypso
from raypso.report.scaling import scaling_table, summarise
from raypso.store.studies import Cell, measurement

pytestmark = pytest.mark.more

SPHERE = ["scale", "--function", "sphere", "--dimensions", 3, "--particles", 30, "--iterations", 5]


def test_a_study_runs_every_cell_and_is_stored(cli):
    mpiexec(2)
    grid = "--backend", "mpi", "--workers", 2, "--mode", "both", "--repeats", 2
    done = cli(*SPHERE, *grid, "--json")
    rows = json.loads(done.stdout)
    assert [
        (r["mode"], r["backend"], r["workers"], r["particles"], r["finished"]) for r in rows
    ] == [
        ("strong", "local", 1, 30, 2),
        ("strong", "mpi", 2, 30, 2),
        ("weak", "mpi", 2, 60, 2),
    ]
    assert rows[0]["speedup"] == 1 and rows[0]["exchange"] == 0 < rows[1]["exchange"]
    assert sql("scale.db", "SELECT count(*), max(study) FROM scaling") == [(6, 1)]
    # No seed was given, so the one that was drawn must have reached every cell.
    [(seed,)] = sql("scale.db", "SELECT DISTINCT seed FROM runs")
    expected = [
        (raypso.minimize("sphere", dimensions=3, particles=count, iterations=5, seed=seed).fun,)
        for count in [30, 30, 60] * 2
    ]
    assert sql("scale.db", "SELECT best_fitness FROM runs ORDER BY id") == expected


def test_the_baseline_is_the_fastest_one_thread_run():
    def timed(backend, workers, seconds, particles=10, status="finished"):
        run = {"loop_seconds": seconds, "iterations": 9, "evaluations": 10 * particles}
        cell = Cell("strong" if particles == 10 else "weak", backend, workers, 1, particles)
        return measurement(cell, 2, status, run | {"timings": {"bytes_received": 80}})

    rows = summarise(
        [
            timed("local", 1, 9),
            timed("ray", 1, 8),
            timed("ray", 2, 6),
            timed("ray", 2, 5),
            timed("ray", 2, 10, particles=20),
            timed("ray", 4, 1, status="out_of_time"),
        ]
    )
    assert [row["efficiency"] for row in rows] == pytest.approx([8 / 9, 1, 0.8, 0.8, None])
    assert [line.endswith("*") for line in scaling_table(rows).splitlines()[1:6]] == [0, 0, 0, 0, 1]


def test_bad_grids(refused):
    assert "one worker" in refused(*SPHERE, "--backend", "local", "--workers", "1,2")
    assert "--threads" in refused(*SPHERE, "--threads", "1,x")

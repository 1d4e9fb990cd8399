"""Kill a run's driver, an actor or a rank at a random moment, and check that nothing is lost.

`python tests/soak.py [KILLS [SEED]]` does it many times; test_resume.py does it a few times.
"""

import contextlib
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

from support import (
    RAYPSO,
    alive,
    answer,
    family,
    flags,
    mpiexec,
    raypso_json,
    record_of,
    recorded_iteration,
    sql,
    started,
    wait_until,
)

import raypso

COMMON = {
    "dimensions": 12,
    "seed": 7,
    "record_every": 7,
    "checkpoint_every": 0.05,
    "iterations": 400,
}
# A built-in under `classic` runs in lockstep, and `auto` on the queue.
ENGINES = {
    "lockstep": COMMON
    | {"function": "rastrigin", "method": "classic", "particles": 1500, "neighbors": 5},
    "queue": COMMON
    | {
        "function": f"{Path(__file__).with_name('soak_model.py')}:rastrigin",
        "bounds": (-5, 5),
        "particles": 12,
    },
}
VICTIMS = ("local driver", "ray driver", "actor", "rank")
SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT)


def unbroken(folder, engine):
    db = Path(folder, f"{engine}.db")
    return answer(raypso.minimize(None, db=db, **ENGINES[engine])), everything_in(db)


def everything_in(db):
    evaluations = raypso.open_run(db).evaluations
    iterations = evaluations["id"] // raypso.open_run(db).settings["particles"]
    kept = iterations % COMMON["record_every"] == 0  # the others are there only if they were slow
    return record_of(db), [evaluations[name][kept].tolist() for name in ("id", "fitness", "x1")]


def has_a_run(db):
    with contextlib.suppress(Exception):
        return db.exists() and sql(db, "SELECT id FROM runs")


def pick(rng, victim, process):
    if victim.endswith("driver"):
        return family(process.pid)[0]

    def is_one(candidate):
        if victim == "actor":
            return candidate.name().startswith(("ray::Actor", "ray::SocketActor"))
        return candidate.name().startswith("python")

    return rng.choice(
        wait_until(lambda: [p for p in family(process.pid) if alive(p) and is_one(p)])
    )


def kill_and_compare(rng, victim, number, db, engine, expected):
    """Returns the iteration that was on disk when the signal was sent."""
    launcher = mpiexec(rng.choice([2, 3])) if victim == "rank" else []
    placement = ["--workers", 2] if victim in ("ray driver", "actor") else []
    with started(
        *launcher, *RAYPSO, "run", *flags(**ENGINES[engine]), *placement, "--db", db
    ) as process:
        wait_until(lambda: has_a_run(db))
        # One kill in ten comes before the first iteration.
        moment = rng.randrange(-33, 300)
        wait_until(lambda: recorded_iteration(db) >= moment or moment < 0)
        time.sleep(rng.uniform(0, 0.06))
        target = pick(rng, victim, process)
        reached, everyone = recorded_iteration(db), family(process.pid)
        target.send_signal(signal.SIGKILL if victim == "actor" else number)
        _, log = process.communicate(timeout=180)
    wait_until(lambda: not any(map(alive, everyone)), 60)
    assert "Traceback" not in log, log
    assert sql(db, "PRAGMA integrity_check") == [("ok",)]
    if victim == "actor":
        assert process.returncode == 0 and "recovery 1 of 3" in log, log
    elif number != signal.SIGKILL:
        assert process.returncode in (128 + number, 128 + signal.SIGTERM), log
    elsewhere = rng.choice([[], [], mpiexec(2)])
    resumed = raypso_json("resume", db, launcher=elsewhere) if elsewhere else raypso.resume(db)
    assert answer(resumed) == expected[0]
    assert everything_in(db) == expected[1]
    assert sql(db, "PRAGMA integrity_check") == [("ok",)]
    return reached


def main(kills=100, seed=1):
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        expected = {engine: unbroken(folder, engine) for engine in ENGINES}
        for case in range(kills):
            victim = rng.choices(VICTIMS, (4, 1, 1, 4))[0]
            number = signal.SIGKILL if victim == "actor" else rng.choice(SIGNALS)
            db, engine = Path(folder, f"{case}.db"), list(ENGINES)[case % 2]
            reached = kill_and_compare(rng, victim, number, db, engine, expected[engine])
            print(
                f"{case + 1}, {engine}: {number.name} to the {victim} at {reached}: identical",
                flush=True,
            )
            db.unlink()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

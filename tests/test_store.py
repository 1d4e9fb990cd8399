import json
import shutil
import sqlite3
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from support import RAYPSO, execute, flags, need_module, record_of, require, sql, started

import raypso
from raypso.store import checkpoints
from raypso.store.database import Database
from raypso.store.writer import Writer

SMALL = {"dimensions": 3, "method": "classic", "particles": 10, "iterations": 25, "seed": 1}
RUN = ["run", "--function", "sphere", *flags(**SMALL)]


def test_many_runs_in_one_file():
    results = [
        raypso.minimize("sphere", db="a.db", **SMALL | extra)
        for extra in ({}, {"record_every": 10, "seed": 2}, {"record": "best"})
    ]
    assert [result.run_id for result in results] == [1, 2, 3]
    assert sql("a.db", "PRAGMA journal_mode") == [("delete",)]
    assert sql("a.db", "PRAGMA user_version") == [(2,)]
    assert sorted(path.name for path in Path().iterdir()) == ["a.db"]
    for result, kept in zip(results, (range(26), [0, 10, 20, 25], []), strict=True):
        summaries, swarms = record_of("a.db", result.run_id)
        assert [row[:2] for row in summaries] == [(i, 10 * (i + 1)) for i in range(26)]
        assert summaries[-1][2] == result.fun
        assert [row[0] for row in swarms] == list(kept)
        for iteration, _, fitness, positions, _ in swarms:
            fitness, positions = np.frombuffer(fitness), np.frombuffer(positions).reshape(10, 3)
            np.testing.assert_allclose(fitness, (positions**2).sum(axis=1))
            assert summaries[iteration][3:] == (fitness.min(), pytest.approx(fitness.mean()))
    columns = "status, seed, backend, best_position, settings, versions, timings"
    ((*plain, x, settings, versions, timings),) = sql("a.db", f"SELECT {columns} FROM runs LIMIT 1")
    assert plain == ["finished", 1, "local"]
    assert json.loads(x) == results[0].x.tolist()
    assert json.loads(settings).items() >= SMALL.items()
    assert json.loads(versions)["raypso"] == raypso.__version__
    assert json.loads(timings)["update"] > 0


def test_large_arrays_are_stored_in_pieces(monkeypatch):
    raypso.minimize("sphere", db="whole.db", **SMALL)
    monkeypatch.setattr(checkpoints, "PIECE_BYTES", 100)
    raypso.minimize("sphere", db="cut.db", **SMALL | {"iterations": 5})
    raypso.resume("cut.db", iterations=25)
    whole, cut = record_of("whole.db")[1], record_of("cut.db")[1]
    assert len(cut) == 3 * len(whole)
    assert b"".join(row[3] for row in cut) == b"".join(row[3] for row in whole)


def test_a_slow_disk_holds_the_run_back_rather_than_filling_memory():
    writer, disk, accepted = Writer(Database("a.db", create=True)), threading.Event(), []

    def produce():
        for n in range(100):
            writer.submit(disk.wait, 10 << 20)
            accepted.append(n)

    producer = threading.Thread(target=produce)
    producer.start()
    time.sleep(0.5)
    assert len(accepted) <= 8
    disk.set()
    producer.join()
    assert writer.close() is None and len(accepted) == 100


def test_a_record_too_large_for_the_disk_is_refused(refused):
    line = refused(*RUN, "--particles", 100_000, "--iterations", "1e9", "--db", "a.db")
    assert "--record best" in line and "--record-every" in line
    assert not Path("a.db").exists()


def foreign_database(path):
    sql(path, "PRAGMA journal_mode = wal")
    sql(path, "CREATE TABLE runs (id)")


def newer_database(path):
    raypso.minimize("sphere", db=path, **SMALL)
    sql(path, "PRAGMA user_version = 99")


def truncated_database(path):
    raypso.minimize("sphere", db=path, **SMALL)
    path.write_bytes(path.read_bytes()[:40000])


@pytest.mark.parametrize("command", [[*RUN, "--db"], ["resume"]])
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: path.write_text("my thesis"), "not a raypso database"),
        (foreign_database, "not a raypso database"),
        (newer_database, "format 99"),
        (truncated_database, "truncated"),
    ],
)
def test_an_unusable_file_is_named_and_left_untouched(refused, command, make, words):
    make(Path("a.db"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert words in refused(*command, "a.db")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_missing_folder_is_named(refused):
    assert "no folder" in refused(*RUN, "--db", "absent/a.db")


def test_a_lock_is_waited_for_but_not_for_ever():
    raypso.minimize("sphere", db="a.db", **SMALL)
    holder = sqlite3.connect("a.db", isolation_level=None, check_same_thread=False)
    holder.execute("BEGIN EXCLUSIVE")
    with pytest.raises(raypso.RunError, match="locked"):
        raypso.minimize("sphere", db="a.db", lock_timeout=0.3, **SMALL)
    threading.Timer(1, holder.close).start()
    assert raypso.minimize("sphere", db="a.db", **SMALL).run_id == 2


def test_a_lock_in_mid_run_fails_the_run_and_leaves_it_resumable():
    holder = sqlite3.connect("a.db", isolation_level=None)
    with pytest.raises(raypso.RunError, match="locked"):
        raypso.minimize(
            "sphere", db="a.db", lock_timeout=0.3, **SMALL,
            callback=lambda now: now.nit == 9 and not holder.execute("BEGIN EXCLUSIVE"),
        )  # fmt: skip
    holder.close()
    raypso.resume("a.db")
    raypso.minimize("sphere", db="a.db", **SMALL)
    assert record_of("a.db", 1) == record_of("a.db", 2)


@pytest.mark.more
def test_several_jobs_share_one_file():
    command = *RAYPSO, *RUN, "--iterations", 1500, "--checkpoint-every", 0, "--db", "a.db"
    with started(*command) as a, started(*command) as b, started(*command) as c:
        assert [job.wait(120) for job in (a, b, c)] == [0, 0, 0]
    assert record_of("a.db", 1) == record_of("a.db", 2) == record_of("a.db", 3)
    assert len(record_of("a.db", 3)[1]) == 1501


def test_a_full_disk_ends_the_run_and_spares_the_earlier_ones():
    private = ["unshare", "--mount", "--map-root-user"]
    require(shutil.which("unshare") and not execute(*private, "true").returncode, "no namespaces")
    raypso.minimize("sphere", db="before.db", **SMALL)
    script = """
        mkdir small && mount -t tmpfs -o size=2m none small && cp before.db small/a.db || exit 9
        "$@"; status=$?; cp small/* .; exit $status
    """
    endless = "--iterations", "1e9", "--time-limit", 100, "--db", "small/a.db"
    done = execute(*private, "sh", "-c", script, "sh", *RAYPSO, *RUN, *endless)
    assert done.returncode == 1 and "disk is full" in done.stderr and "Traceback" not in done.stderr
    assert sql("a.db", "PRAGMA integrity_check") == [("ok",)]
    assert record_of("a.db") == record_of("before.db")


def test_a_record_loads_no_pandas_and_leaves_it_to_the_user():
    need_module("pandas")
    script = (
        "import sys, raypso.store.recorder; assert 'pandas' not in sys.modules; "
        "import pandas, sqlite_utils; sqlite_utils.db.COLUMN_TYPE_MAPPING[pandas.Timestamp]"
    )
    done = execute(sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr

"""Runs that release a948aba was killed in, and the way from one format to the next."""

import json
import shutil
import signal
import sys
from pathlib import Path

import pytest
from support import ROOT, answer, execute, record_of, sql

import raypso
from raypso.store.schema import TABLES, VERSION

FOLDER = ROOT / "tests/databases"
KILLED = dict(sql(FOLDER / "format-1-killed.db", "SELECT label, id FROM runs"))


@pytest.fixture(autouse=True)
def old_project(tmp_path, monkeypatch):
    shutil.copy(FOLDER / "format-1-killed.db", "old.db")
    shutil.copy(FOLDER / "slow_rastrigin.py", ".")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "slow_rastrigin", raising=False)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))


def calls():
    return [json.loads(line) for line in Path("calls").read_text().splitlines()]


@pytest.mark.parametrize("label", KILLED)
@pytest.mark.more
def test_a_killed_run_resumes_and_repeats_no_saved_evaluation(caplog, label):
    number = KILLED[label]
    old = raypso.open_run("old.db", number)
    saved = sql("old.db", "SELECT fitness FROM journal WHERE run_id = ?", number)
    ((checkpoint,),) = sql(
        "old.db", "SELECT max(iteration) FROM checkpoints WHERE run_id = ?", number
    )
    done = len(saved) + (0 if checkpoint is None else 6 * (checkpoint + 1))
    assert old.status == "killed" and saved

    result = raypso.resume("old.db", run=number)
    assert (result.nfev, result.success, result.method) == (54, True, old.settings["method"])
    assert len(calls()) == 54 - done and result.fun <= old.result.fun
    assert result.fun <= min(saved)[0] or "violation" in result
    assert ("earlier version of auto" in caplog.text) == (result.method == "auto")
    assert [row[0] for row in record_of("old.db", number)[0]] == list(range(9))
    assert sql("old.db", "SELECT * FROM journal WHERE run_id = ?", number) == []
    if result.method == "classic" and not old.settings["asynchronous"]:
        whole = raypso.minimize(None, **old.settings | {"db": "whole.db"})
        assert answer(result) == answer(whole)
        assert record_of("old.db", number) == record_of("whole.db")
    caplog.clear()
    assert raypso.resume("old.db", run=number, iterations=9).nfev == 60 and not caplog.text


def test_reading_and_a_refused_resume_change_nothing(cli, refused):
    before = Path("old.db").read_bytes()
    for words in (
        ["show"],
        ["show", "--run", 2],
        ["export", "-o", "a.npz"],
        ["export", "--evaluations"],
    ):
        assert cli(words[0], "old.db", *words[1:]).exit_code == 0
    assert len(raypso.open_run("old.db", 1).evaluations["fitness"]) == 24
    assert raypso.minimize("sphere", dimensions=2, x0="old.db:1", iterations=0).success
    assert "already at" in refused("resume", "old.db", "--run", 1, "--iterations", 1)
    assert Path("old.db").read_bytes() == before


def schema_of(db):
    return {table: sql(db, f"PRAGMA table_info({table})") for table in TABLES}


def test_a_new_run_brings_the_file_up_to_date_and_keeps_the_old_ones():
    before = [record_of("old.db", number) for number in KILLED.values()]
    with raypso.open_run("old.db", 1) as reader:
        for db in "old.db", "new.db":
            raypso.minimize("sphere", dimensions=2, iterations=1, db=db)
        assert len(reader.evaluations["id"]) == 24
    assert sql("old.db", "PRAGMA user_version") == [(VERSION,)]
    assert schema_of("old.db") == schema_of("new.db")
    assert [record_of("old.db", number) for number in KILLED.values()] == before
    assert sql("old.db", "SELECT method FROM runs LIMIT 2") == [("classic",), ("auto",)]


@pytest.mark.more
def test_a_kill_at_any_statement_leaves_the_old_format_whole():
    """A cache of one page makes SQLite write to the file before the transaction ends."""
    script = """
import os, signal, sys
from raypso.store.database import Database
from raypso.store.migrations import migrate
database, left = Database("old.db"), [int(sys.argv[1])]
def count_down(statement):
    left[0] -= 1
    if not left[0]:
        os.kill(os.getpid(), signal.SIGKILL)
database.execute("PRAGMA cache_size = 1")
database._connection.set_trace_callback(count_down)
with database.writing():
    migrate(database)
"""
    before, spilled = Path("old.db").read_bytes(), 0
    for statement in range(1, 100):
        if (status := execute(sys.executable, "-c", script, statement).returncode) == 0:
            break
        assert status == -signal.SIGKILL
        spilled += Path("old.db").read_bytes() != before
        assert raypso.open_run("old.db", 1).result.nfev == 18
        assert Path("old.db").read_bytes() == before
    assert spilled and sql("old.db", "PRAGMA user_version") == [(VERSION,)]
    assert sql("old.db", "PRAGMA integrity_check") == [("ok",)]

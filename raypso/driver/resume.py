"""Continue a recorded run from its checkpoint."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from raypso.backends.base import backend_name, open_backend
from raypso.backends.binding import room_for_threads
from raypso.config.build import Given, build_settings, parse
from raypso.config.settings import CHANGEABLE, CHOOSING_RAY, LIMITS, PLACEMENT, Settings
from raypso.driver.monitor import Callback
from raypso.driver.outcome import Outcome
from raypso.driver.past import Past
from raypso.driver.relocation import relocated
from raypso.driver.run import drive, opened
from raypso.errors import InputError
from raypso.logs import log
from raypso.objectives.identity.fingerprint import describe, differences, fingerprint, in_words
from raypso.objectives.identity.format_1 import is_unchanged
from raypso.objectives.loading import Objective, resolve
from raypso.objectives.program_check import check_program
from raypso.objectives.space import Space
from raypso.store.claim import Claim
from raypso.store.database import Database
from raypso.store.record import Record
from raypso.store.runs import Row, given_in, read_run


def resume(
    db: str,
    run_id: int | None,
    changes: Mapping[str, Given],
    objective: Objective,
    callback: Callback | None,
    force: bool,
    comm: Any = None,
    remember: bool = False,
) -> Outcome:
    parsed = {key: parse(key, given) for key, given in changes.items()}
    for key in parsed.keys() - set(CHANGEABLE):
        raise InputError(f"{changes[key].origin}: cannot change when a run is resumed")
    placement = parsed.get("backend"), parsed.get("workers")
    name = backend_name(*placement, any(map(parsed.get, CHOOSING_RAY)), comm)
    with contextlib.ExitStack() as stack:
        backend = stack.enter_context(opened(name, parsed.get("log_level"), comm))
        backend.check_given({"db": os.path.realpath(db), "run": str(run_id)})
        past = Past()
        records: list[Record] = []  # only the leading process reads the file

        def load() -> Row:
            database = Database(db, lock_timeout=parsed.get("lock_timeout", Settings.lock_timeout))
            stack.callback(database.close)
            with database.reading():
                row = read_run(database, run_id)
                stack.callback(Claim(db, row["id"]).close)
                records.append(Record(database, row))
                past.read(records[0])
            if remember:
                past.remember(records[0])
            return row

        row = backend.on_leader(load)
        if row["status"] == "finished" and not parsed.keys() & set(LIMITS):
            if backend.leads:
                log.info("run %d has finished; raise a limit to extend it", row["id"])
            result, memory = backend.on_leader(lambda: (records[0].result, past.memory))
            return Outcome(result, row["status"], row["timings"], None, backend.leads, memory)
        settings = backend.on_leader(lambda: _settings(row, db, changes, objective, past))
        if name == "local" and settings.ray_keys:  # which the record has only now shown
            name = backend_name(*placement, True, comm)
            backend = stack.enter_context(contextlib.closing(open_backend(name, comm)))
        settings = replace(settings, backend=name)
        stack.enter_context(room_for_threads(backend, settings))
        if objective.observations and (settings.observations or not settings.least_squares):
            raise InputError(f"observed: run {row['id']} is not a fit that was given observed")
        if settings.least_squares and not (settings.observations or objective.observations):
            objective = objective._replace(
                observations=backend.on_leader(lambda: records[0].observations())
            )
        objective = backend.everywhere(lambda: resolve(objective, settings))
        backend.on_leader(lambda: _compare_observations(records[0], objective))
        backend.on_leader(lambda: compare_objective(row, objective, settings, force))
        backend.on_leader(lambda: past.settle(records[0], objective, settings))
        return drive(backend, settings, objective, callback, past, None, remember)


def _settings(
    row: Row, db: str, changes: Mapping[str, Given], objective: Objective, past: Past
) -> Settings:
    row = row | {"settings": relocated(row["settings"], db)}
    kept = {key: given for key, given in given_in(row).items() if key not in PLACEMENT}
    if objective.function is not None:
        kept.pop("function", None)
    settings = build_settings({**kept, **changes, "db": Given(db, "db")})
    if objective.function is None and not (settings.function or settings.command):
        raise InputError(
            f"function: run {row['id']} was given the Python object {row['objective']}, and a "
            "database holds no code: pass it to raypso.resume, or use --function FILE.py:FUNC"
        )
    done = past.checkpoint.iteration if past.checkpoint else 0
    if settings.last_iteration is not None and settings.last_iteration < done:
        key = "iterations" if settings.last_iteration == settings.iterations else "max_evals"
        raise InputError(
            f"{key}: is the total, and run {row['id']} is already at iteration {done}, "
            f"after {(done + 1) * settings.particles} evaluations"
        )
    what = describe(objective, settings)
    log.info("resuming run %d after iteration %d with the objective %s", row["id"], done, what)
    if saved := sum(map(len, past.journal)) + len(past.old_journal):
        log.info("%d later evaluations were saved, and will not be repeated", saved)
    for key, column in ("iterations", "iterations"), ("max_evals", "evaluations"):
        if row["status"] == "finished" and getattr(settings, key) == row[column]:
            log.warning("the run is at its limit of %s = %d; raise that to go on", key, row[column])
    return settings


def _compare_observations(record: Record, objective: Objective) -> None:
    """Not even `force` can help, since every residual so far would be wrong."""
    if objective.observations and objective.observations.digest() != record.observations().digest():
        raise InputError(
            f"observations: they or their sigma have changed since run {record.id}; start a new "
            f"fit, from its best point with x0 = {record.database.path}:{record.id}"
        )


def compare_objective(row: Row, objective: Objective, settings: Settings, force: bool) -> None:
    if settings.command:  # a missing file is better named than reported as a change
        check_program(settings, Space(settings))
    before = row["fingerprint"]
    if "parts" in before:
        changed, unsure = differences(before, fingerprint(objective, settings))
    else:
        changed = [] if is_unchanged(before, objective, settings) else ["its code or data"]
        unsure = ["data in objects, which format 1 did not note"] * bool(objective.function)
    if unsure:
        log.warning("cannot tell whether the objective has changed in %s", in_words(unsure))
    if not changed:
        return
    if not force:
        raise InputError(
            f"function: the objective {describe(objective, settings)} or a constraint has changed "
            f"since run {row['id']}, in {in_words(changed)}; to go on all the same, use --force "
            "(force=True)"
        )
    log.warning("the objective has changed; the bests so far keep their old fitness")

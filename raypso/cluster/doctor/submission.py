"""Queue a trial job, and read its findings as they come."""

import contextlib
import itertools
import json
import os
import shlex
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from raypso.cluster.doctor import Finding
from raypso.cluster.schedulers import Scheduler
from raypso.cluster.submit import LOG, batch_script, job_options, new_folder, submit
from raypso.config.cluster import Request
from raypso.errors import RunError
from raypso.logs import log

FINDINGS, FAILED_SETUP, DONE = "findings", "failed-setup", "done"
MORE_TIME = "if it was only slow, raise --walltime"

_ASK_OTHERWISE = "give the --queue, --account or size that the site wants; on one node, --chunks 1"
_MARGIN_SECONDS = 5  # to end the last check
_ASKING_SECONDS = 5  # between questions to the scheduler
_MOST_REFUSALS = 12


def last_words(file: Path, start: int = 0) -> str:
    """The end of a log, without the rules that launchers draw."""
    with contextlib.suppress(OSError):
        lines = file.read_bytes()[start:].decode(errors="replace").splitlines()
        return " ".join(" ".join([line for line in lines if line.strip("-= ")][-4:]).split())
    return ""


def examine_in_a_job(scheduler: Scheduler, request: Request) -> Iterator[Finding]:
    folder = new_folder(request.name or "doctor")
    note_failure = '[ "${BASH_SOURCE[1]-}" ] || echo "$BASH_COMMAND" >> '  # not in sourced files
    note_failure += shlex.quote(str(folder / FAILED_SETUP))
    request = replace(request, setup=(f"trap {shlex.quote(note_failure)} ERR", *request.setup))
    options = job_options(scheduler, request, {"folder": folder})
    seconds = f"--seconds $(({request.walltime - _MARGIN_SECONDS} - SECONDS))"
    script = batch_script(
        scheduler, request, folder, 0, [f"{__package__}.in_job", *options, seconds]
    )
    try:
        (job,) = submit(scheduler, script, folder)
    except RunError as error:
        yield Finding("job", "problem", str(error).partition("; queued so far")[0], _ASK_OTHERWISE)
        return
    log.info("waiting for job %s; its log will be %s", job, folder / LOG)
    try:
        yield from _follow(scheduler, job, folder)
    except BaseException:
        _cancel(scheduler, job)
        raise


def _cancel(scheduler: Scheduler, job: str) -> None:
    if scheduler.cancel(job):
        log.info("cancelled job %s", job)


def _follow(scheduler: Scheduler, job: str, folder: Path) -> Iterator[Finding]:
    read = refusals = 0
    has_ended, said = False, ""
    for second in itertools.count(1):
        names = os.listdir(folder)
        lines = (folder / FINDINGS).read_text().split("\n")[:-1] if FINDINGS in names else []
        yield from (Finding(*json.loads(line)) for line in lines[read:])
        read = len(lines)
        if DONE in names:
            return
        if second % _ASKING_SECONDS == 0:
            if has_ended:  # a while ago, so even a slow file system has shown all that it wrote
                break
            try:
                has_ended = not scheduler.is_active(job)
                is_queued = not (has_ended or LOG in names)
                reason, is_hopeless = scheduler.why_queued(job) if is_queued else ("", False)
                refusals = 0
            except RunError:  # a busy server passes
                if (refusals := refusals + 1) > _MOST_REFUSALS:
                    raise
                continue
            if is_hopeless:
                _cancel(scheduler, job)
                yield Finding("job", "problem", f"it can never start: {reason}", _ASK_OTHERWISE)
                return
            if reason and reason != said:
                log.info("job %s is queued: %s", job, said := reason)
        time.sleep(1)
    yield _cut_short(folder, began=bool(read))


def _cut_short(folder: Path, began: bool) -> Finding:
    if not (folder / LOG).exists():
        seen = f"the job has left the queue and wrote nothing to {folder}"
        return Finding("folder", "problem", seen, "submit from a file system that the nodes share")
    said = last_words(folder / LOG)
    fix = "check each --setup line, and that the nodes can run this Python"
    fix = MORE_TIME if began else fix if said else f"{fix}; {MORE_TIME}"
    return Finding("job", "problem", f"the job ended early: {said or 'its log is empty'}", fix)

"""Queue a trial job, and read its findings as they come."""

import contextlib
import itertools
import json
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from raypso.cluster.doctor import Finding
from raypso.cluster.schedulers import Scheduler
from raypso.cluster.submit import LOG, batch_script, job_options, new_folder, submit
from raypso.config.cluster import Request
from raypso.errors import RunError
from raypso.logs import log

FINDINGS, DONE = "findings", "done"
MORE_TIME = "if it was only slow, raise --walltime"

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
    options = job_options(scheduler, request, {"folder": folder})
    seconds = f"--seconds $(({request.walltime - _MARGIN_SECONDS} - SECONDS))"
    script = batch_script(
        scheduler, request, folder, 0, [f"{__package__}.in_job", *options, seconds]
    )
    try:
        (job,) = submit(scheduler, script, folder)
    except RunError as error:
        fix = "give the --queue, --account or size that the site wants; --chunks 1 needs one node"
        yield Finding("job", "problem", str(error).partition("; queued so far")[0], fix)
        return
    log.info("waiting for job %s; its log will be %s", job, folder / LOG)
    try:
        yield from _follow(scheduler, job, folder)
    except BaseException:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            subprocess.run([scheduler.cancel_command, job], capture_output=True, timeout=10)
        raise


def _follow(scheduler: Scheduler, job: str, folder: Path) -> Iterator[Finding]:
    read = refusals = 0
    has_ended = False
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
                has_ended, refusals = not scheduler.is_active(job), 0
            except RunError:  # a busy server passes
                if (refusals := refusals + 1) > _MOST_REFUSALS:
                    raise
        time.sleep(1)
    yield _cut_short(folder, began=bool(read))


def _cut_short(folder: Path, began: bool) -> Finding:
    if not (folder / LOG).exists():
        seen = f"the job has left the queue and wrote nothing to {folder}"
        return Finding("folder", "problem", seen, "submit from a file system that the nodes share")
    seen = f"the job ended early: {last_words(folder / LOG) or 'its log is empty'}"
    fix = "check each --setup line, and that the nodes can run this Python"
    return Finding("job", "problem", seen, MORE_TIME if began else f"{fix}; {MORE_TIME}")

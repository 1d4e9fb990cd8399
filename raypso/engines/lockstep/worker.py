"""What every backend runs on each of its workers."""

import contextlib
import logging
import os
import socket

from raypso.engines.job import Job
from raypso.engines.lockstep.cpu import CpuRun
from raypso.engines.lockstep.run import LockstepRun
from raypso.events import Link, Log
from raypso.kernels.jit import COMPILING, on_first_compile
from raypso.kernels.team import Team
from raypso.objectives.evaluator import evaluating
from raypso.objectives.loading import Objective
from raypso.swarm.group import Group
from raypso.swarm.worker import Worker


def work(job: Job, objective: Objective, group: Group, link: Link) -> None:
    def log(level: int, text: str) -> None:
        if level >= job.log_level:
            link.send(Log(group.rank, level, text))

    settings = job.settings
    with contextlib.ExitStack() as stack:
        team = stack.enter_context(contextlib.closing(Team(settings.slots)))
        worker = Worker(settings, group, team, objective)
        evaluator = stack.enter_context(evaluating(objective, settings, team, group.rank))
        log(logging.DEBUG, f"process {os.getpid()} on {socket.gethostname()}")
        run: LockstepRun
        with on_first_compile(
            lambda: log(logging.DEBUG if group.rank else logging.INFO, COMPILING)
        ):
            if settings.device == "cuda":
                from raypso.engines.lockstep.cuda import CudaRun

                run = CudaRun(job, worker, objective, evaluator, link)
                log(logging.INFO, f"runs on {run.method.gpu}")
            else:
                run = CpuRun(job, worker, evaluator, link)
        first, count = run.method.first, run.method.count
        log(logging.DEBUG, f"owns particles {first} to {first + count - 1}")
        run.run()

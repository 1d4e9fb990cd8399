"""The driver's side of a run: where the workers' events end up."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from raypso.arrays import Floats
from raypso.driver.display import Display
from raypso.driver.memory import Memory
from raypso.driver.outcome import Outcome, make_result, verdict
from raypso.driver.signals import Interruption
from raypso.engines.job import Job
from raypso.engines.journal import ahead_of
from raypso.errors import Interrupted, RunError
from raypso.events import (
    Activity,
    Assessed,
    Calls,
    Consult,
    Details,
    Evaluated,
    Event,
    Failure,
    Finished,
    Front,
    LineRead,
    Log,
    Part,
    Progress,
    Sample,
    Standing,
    State,
    Withdrawn,
)
from raypso.fronts.result import front_fields, no_front
from raypso.kernels import tally as t
from raypso.logs import log
from raypso.objectives.space import Space

if TYPE_CHECKING:
    from raypso.store.recorder import Recorder


Callback = Callable[[dict[str, Any]], bool]

_FAILURES_SHOWN = 10


class Monitor:
    def __init__(
        self,
        job: Job,
        recorder: "Recorder | None",
        callback: Callback | None,
        interruption: Interruption,
        timings: dict[str, float],
        display: Display,
        memory: Memory | None,
    ) -> None:
        self.job, self._recorder, self._callback = job, recorder, callback
        self._interruption, self.stop_requested = interruption, interruption.requested
        self._space, self._display, self._memory = Space(job.settings), display, memory
        self._readings = None
        if job.settings.command:
            from raypso.driver.readings import Readings

            self._readings = Readings(job.settings)
        self._lock = threading.RLock()
        self._timings = defaultdict(float, timings)
        self._failures = self._consulted = 0
        self._called_off = False
        self._latest: tuple[Floats, Floats] | None = None
        self._assessed: Assessed | None = None
        self._front = no_front(job.settings) if job.settings.objectives else None
        self._began_at = float(job.checkpoint.shared["tally"][t.SECONDS]) if job.checkpoint else 0.0
        self._journal = list(job.journal)
        self._go_back()

    def _go_back(self) -> None:
        checkpoint = self.job.checkpoint
        self._parts: defaultdict[tuple[str, int], dict[int, State]] = defaultdict(dict)
        self._flags = 0
        if checkpoint:
            self._latest = checkpoint.shared["tally"], checkpoint.shared["best_position"]
            self._display.gauge.summary = self._latest[0]
        for keeper in self._recorder, self._memory:
            if keeper:
                keeper.rewind(checkpoint.iteration if checkpoint else -1)

    def restart(self, workers: int, on_the_queue: bool = False) -> None:
        used = float(self._latest[0][t.SECONDS]) - self._began_at if self._latest else 0.0
        settings = replace(self.job.settings, workers=workers)
        self.job = replace(self.job, settings=settings, journal=list(self._journal), time_used=used)
        start = self.job.checkpoint.iteration if self.job.checkpoint else 0
        if on_the_queue:
            self.job = replace(self.job, queued=True, checkpoints=bool(settings.db))
        else:
            log.warning("going on from iteration %d with %d workers", start, workers)
        self._go_back()

    def request_stop(self) -> None:
        self._interruption.request()

    def settle(self) -> None:
        if self._recorder:
            self._recorder.settle()

    def handle(self, event: Event) -> Any:
        with self._lock:
            match event:
                case Activity():
                    self._display.gauge.note(event)
                case Part():
                    self._assemble(event)
                case Details() if self._recorder:
                    self._recorder.details(event)
                case Progress(summaries, best_position):
                    self._latest = summaries[-1], best_position
                    self._display.gauge.summary = summaries[-1]
                    if self._memory:
                        self._memory.add_history(summaries)
                    if self._recorder:
                        noisy, last = self.job.settings.noisy, summaries[-1]
                        precision = (last[t.STDERR], int(last[t.REPEATS])) if noisy else ()
                        self._recorder.progress(
                            summaries[:, : t.SUMMARY], best_position, *precision
                        )
                case Sample() if self._memory:
                    self._memory.samples.append(event)
                case Calls() if self._memory:
                    self._memory.calls.append(event)
                case Consult(iteration):
                    return self._consult(iteration)
                case Evaluated(results):
                    self._journal.append(results)
                    if self._recorder:
                        self._recorder.evaluated(results)
                case Failure():
                    self._note_failure(event)
                case Withdrawn(ids):
                    self._journal = [
                        r for r in (r.rows(~np.isin(r.ids, ids)) for r in self._journal) if r
                    ]
                    if self._recorder:
                        self._recorder.withdraw(ids, list(self._journal))
                case Standing(summary, best_position):
                    self._latest = summary, best_position
                case Assessed():
                    self._assessed = event
                    if self._recorder:
                        self._recorder.assessed(event)
                case Front():
                    self._front = self._display.gauge.front = event
                    if self._recorder:
                        self._recorder.front(event)
                case LineRead() if self._readings:
                    self._readings.note(event)
                case Log(rank, level, text):
                    log.log(level, "[rank %d] %s", rank, text)
                case Finished(flags, timings):
                    self._flags = flags
                    for phase, seconds in timings.items():
                        self._timings[phase] += seconds
        return None

    def _assemble(self, part: Part) -> None:
        if part.parts == 1:
            return self._keep(part.kind, part.state)
        key = part.kind, part.state.iteration
        self._parts[key][part.rank] = state = part.state
        if len(self._parts[key]) < part.parts:
            return
        states = [state for _, state in sorted(self._parts.pop(key).items())]
        rows = {name: np.concatenate([s.rows[name] for s in states]) for name in state.rows}
        self._keep(part.kind, State(state.iteration, rows, states[0].shared))

    def _keep(self, kind: str, state: State) -> None:
        if kind == "checkpoint":
            self._journal = ahead_of(state, self._journal, self.job.settings.particles)
            if not self.job.queued:  # lost actors are rebuilt from it
                self.job = replace(self.job, checkpoint=state)
            if self._recorder:
                self._recorder.checkpoint(state, list(self._journal))
        elif self._recorder:
            self._recorder.snapshot(state)

    def _consult(self, iteration: int) -> bool:
        # After a recovery, iterations that the callback has seen come round again.
        if iteration > self._consulted and self._callback and not self._called_off:
            self._consulted = iteration
            self._called_off = self._callback(self._result())
        return self._called_off and iteration >= self._consulted

    def _note_failure(self, failure: Failure) -> None:
        settings = self.job.settings
        if self._recorder:
            self._recorder.failure(failure)
        self._failures += 1
        if failure.counted_as_worst or failure.attempt <= settings.retries:
            log.log(
                logging.WARNING if self._failures <= _FAILURES_SHOWN else logging.DEBUG,
                "iteration %d, particle %d: %s; %s",
                *divmod(failure.id, settings.particles), failure.reason,
                "counted as worst" if failure.counted_as_worst else "trying again",
            )  # fmt: skip
        elif settings.command:
            log.info("with --on-failure worst, a run goes on past a failed evaluation")

    def _result(self, *ending: Any) -> dict[str, Any]:
        assert self._latest
        run_id = self._recorder.run_id if self._recorder else None
        settings = self.job.settings
        result = make_result(
            settings, self._space, self.job.constrained, *self._latest, run_id, *ending
        )
        return result | front_fields(self._front, settings) if self._front else result

    def finish(self, interrupted: Interrupted | None = None) -> Outcome:
        number = self._interruption.number or (interrupted and interrupted.number) or None
        if interrupted and not self._latest:
            self.abandon(Interrupted(number or interrupted.number))
            raise Interrupted(number or interrupted.number)
        assert self._latest
        flags = self._flags | (t.INTERRUPTED if interrupted else 0)
        status, success, message = verdict(
            self.job.settings, self._space, *self._latest, flags, number, self._front
        )
        if flags & t.INTERRUPTED:
            number = number or Interrupted().number
        if self._memory:
            self._memory.front = self._front
        result = self._result(success, message)
        outcome = Outcome(result, status, dict(self._timings), number, memory=self._memory)
        if self._assessed:
            outcome.result.update(self._assessed.result_fields(outcome.result["fun"]))
        if self._readings and not self._front:
            self._readings.conclude(outcome.result["fun"])
        try:
            self._close(status, success, message)
        except RunError as error:
            if not number:
                raise
            log.error("%s", error)  # the signal, not the record, decides the exit status
        return outcome

    def abandon(self, error: BaseException) -> None:
        status = "stopped" if isinstance(error, Interrupted) else "failed"
        try:
            self._close(status, False, str(error).partition("\n")[0] or type(error).__name__)
        except Exception as second:
            if second is not error:
                log.error("%s", second)

    def _close(self, status: str, success: bool, message: str) -> None:
        with self._lock:
            self._display.close()
            if self._failures and status != "failed":
                log.warning("failed evaluations: %d", self._failures)
            recorder, self._recorder = self._recorder, None
            if recorder:
                recorder.close(status, success, message, self._timings)

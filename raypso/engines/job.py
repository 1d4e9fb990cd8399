"""Everything that a worker is told about a run."""

from dataclasses import dataclass, field, replace

from raypso.config.settings import Settings
from raypso.events import State
from raypso.objectives.loading import Objective, calling
from raypso.swarm.group import split
from raypso.trials import Results

# With this many particles each, workers' uneven times average out, and sharing the moves pays.
_MANY_PARTICLES = 500


@dataclass(frozen=True)
class Job:
    settings: Settings
    log_level: int = 0
    queued: bool = True  # on the queue engine, or else in lockstep
    has_callback: bool = False
    is_shown: bool = False  # whether someone sees its progress
    is_sampled: bool = False  # whether its plots must do without a database
    checkpoints: bool = False  # whether anyone would keep checkpoints and the journal
    checkpoint: State | None = None
    journal: list[Results] = field(default_factory=list)  # what came after the checkpoint
    # If another version of the strategy began the run: what it had found up to the checkpoint.
    inheritance: list[Results] | None = None
    constrained: bool = False
    time_used: float = 0.0  # of the time limit, by attempts that were lost

    def for_rank(self, rank: int, workers: int) -> "Job":
        """Without other workers' rows, so that sending it does not grow with their number."""
        if self.queued:
            return replace(self, checkpoint=None, journal=[], inheritance=None)
        particles = self.settings.particles
        start, stop = split(particles, workers)[rank : rank + 2]
        own = (
            r.rows((start <= r.ids % particles) & (r.ids % particles < stop)) for r in self.journal
        )
        return replace(
            self,
            checkpoint=self.checkpoint and self.checkpoint.part(start, stop),
            journal=list(filter(len, own)),
        )


def needs_the_queue(objective: Objective, settings: Settings) -> bool:
    """Where both engines can run a method they give the same bits, so this is about speed."""
    kind, workers = calling(objective, settings), settings.workers or 1
    if settings.method == "auto" or settings.asynchronous or kind == "program":
        return True
    if objective.is_class and settings.backend == "ray":  # a new lockstep crew would build it again
        return True
    uneven = workers > 1 and settings.particles < _MANY_PARTICLES * workers
    return kind == "pointwise" and (settings.guarded or uneven)

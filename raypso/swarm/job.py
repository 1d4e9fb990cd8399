"""Everything that a worker is told about a run."""

from dataclasses import dataclass, field, replace

from raypso.config.settings import Settings
from raypso.events import Evaluated, State
from raypso.swarm.group import split


@dataclass(frozen=True)
class Job:
    settings: Settings
    log_level: int
    has_callback: bool = False
    checkpoints: bool = False  # whether anyone would keep checkpoints and the journal
    checkpoint: State | None = None
    journal: list[Evaluated] = field(default_factory=list)
    constrained: bool = False
    time_used: float = 0.0  # of the time limit, by attempts that were lost

    def for_rank(self, rank: int, workers: int) -> "Job":
        """Without other workers' rows, so that sending it does not grow with their number."""
        if self.settings.asynchronous:
            return replace(self, checkpoint=None, journal=[])
        start, stop = split(self.settings.particles, workers)[rank : rank + 2]
        return replace(
            self,
            checkpoint=self.checkpoint and self.checkpoint.part(start, stop),
            journal=[entry for entry in self.journal if start <= entry.particle < stop],
        )

"""Find out whether an objective that was said to be noisy is exact."""

from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.resampling.candidate import Candidate

# A count or a yes-or-no often agrees by chance, so agreement on few values takes longer to believe.
_AGREEMENTS, _VALUES, _AGREEMENTS_ON_FEW_VALUES = 8, 3, 40


class Exactness:
    def __init__(self) -> None:
        self._agreements, self._has_varied = 0, False
        self._values: list[float] = []
        self._jump = 0.0  # by how much a repeat would differ, if it did

    def note_costs(self, costs: Floats) -> None:
        """Until a repeat differs, the costs of different points show how coarse the values are."""
        if not self._has_varied and len(gaps := np.diff(np.unique(costs[np.isfinite(costs)]))):
            self._jump = min(self._jump or np.inf, gaps.min().item())

    def note(self, candidate: Candidate, had_agreed: bool) -> None:
        """It has just got another sample."""
        if candidate.squares.any():
            self._has_varied, count = True, candidate.count
            if had_agreed and candidate.squares[0]:
                self._jump = (candidate.squares.item(0) * count / (count - 1)) ** 0.5
        elif candidate.count > 1:
            self._agreements += 1
            if len(self._values) < _VALUES and candidate.cost not in self._values:
                self._values.append(candidate.cost)

    def stderr_of(self, candidate: Candidate) -> float:
        """A few repeats that agree do not prove the mean, so they get Agresti and Coull's error."""
        stderr = candidate.stderr.item(0)
        return stderr if stderr else self._jump * 2**0.5 / (candidate.count + 4)

    @property
    def is_exact(self) -> bool:
        needed = _AGREEMENTS if len(self._values) == _VALUES else _AGREEMENTS_ON_FEW_VALUES
        return not self._has_varied and self._agreements >= needed

    def state(self) -> dict[str, Any]:
        return {
            "agreements": np.array(self._agreements),
            "has_varied": np.array(int(self._has_varied)),
            "values": np.array(self._values, float),
            "jump": np.array(self._jump),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._agreements, self._has_varied = int(state["agreements"]), bool(state["has_varied"])
        self._values = state["values"].tolist()
        self._jump = state["jump"].item()

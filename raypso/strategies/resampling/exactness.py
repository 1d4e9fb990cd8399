"""Find out whether an objective that was said to be noisy is exact."""

from typing import Any

import numpy as np

from raypso.strategies.resampling.candidate import Candidate

# A count or a yes-or-no often agrees by chance, so agreement on few values takes longer to believe.
_AGREEMENTS, _VALUES, _AGREEMENTS_ON_FEW_VALUES = 8, 3, 40


class Exactness:
    def __init__(self) -> None:
        self._agreements, self._has_varied = 0, False
        self._values: list[float] = []

    def note(self, candidate: Candidate) -> None:
        """It has just got another sample."""
        if candidate.squares.any():
            self._has_varied = True
        elif candidate.count > 1:
            self._agreements += 1
            if len(self._values) < _VALUES and candidate.cost not in self._values:
                self._values.append(candidate.cost)

    @property
    def is_exact(self) -> bool:
        needed = _AGREEMENTS if len(self._values) == _VALUES else _AGREEMENTS_ON_FEW_VALUES
        return not self._has_varied and self._agreements >= needed

    def state(self) -> dict[str, Any]:
        return {
            "agreements": np.array(self._agreements),
            "has_varied": np.array(int(self._has_varied)),
            "values": np.array(self._values, float),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._agreements, self._has_varied = int(state["agreements"]), bool(state["has_varied"])
        self._values = state["values"].tolist()

"""Move a challenger back into the feasible region.

A search settles on an active constraint, or beyond it if that is noisy. Neither proves feasible.
"""

import numpy as np

from raypso.strategies.resampling.candidate import Candidate
from raypso.trials import Results

_MOST_RETREATS = 2
_FARTHEST = 0.5  # of the way to the inner point


def retreat(challenger: Candidate, inner: Results, repeats: int) -> Candidate | None:
    """A point towards `inner` that should prove feasible in so many repeats, if this will not."""
    if challenger.retreats == _MOST_RETREATS:
        return None
    excess, error = challenger.excess, np.sqrt(challenger.variance[1:] / repeats)
    aim = -2 * error - 0.1 * np.abs(excess)
    shares = ((excess - aim) / (excess - inner.excess[0]))[excess + error > 0]
    if not len(shares) or not ((shares > 0) & (shares < _FARTHEST)).all():
        return None
    position = challenger.position + shares.max() * (inner.positions[0] - challenger.position)
    return Candidate(position, challenger.trusted, challenger.retreats + 1)

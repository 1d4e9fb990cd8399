"""raypso as a search algorithm of Ray Tune."""

from raypso.extras import require_extra

require_extra("tune", "raypso.tune")

from raypso.tune.searcher import SwarmSearch  # noqa: E402

__all__ = ["SwarmSearch"]

"""raypso as a search algorithm of Ray Tune."""

try:
    from raypso.tune.searcher import SwarmSearch
except ImportError as error:
    raise ImportError(f'raypso.tune needs Ray Tune: pip install "raypso[tune]" ({error})') from None

__all__ = ["SwarmSearch"]

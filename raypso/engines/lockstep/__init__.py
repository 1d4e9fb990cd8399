"""Each worker owns a share of the particles, and all exchange state by allgather."""

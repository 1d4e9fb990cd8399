"""One worker's share of the swarm, and the iteration loop that every backend runs."""

"""The default method: a portfolio of searches, of which a particle swarm is one."""

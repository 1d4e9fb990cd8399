"""The search for a Pareto front."""

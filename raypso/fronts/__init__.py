"""Pareto fronts: the archive of a run, its hypervolume, its ends and knee, and its thinning."""

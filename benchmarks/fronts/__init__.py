"""`raypso.pareto` beside pymoo and pygmo."""

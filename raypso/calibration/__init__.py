"""Observations, the tables that hold them, and the residuals of a model against them."""

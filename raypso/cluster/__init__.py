"""Runs launched as jobs of their own: scaling studies and scheduler scripts."""

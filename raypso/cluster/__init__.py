"""Runs launched as jobs of their own, and a check of what they will find on this machine."""

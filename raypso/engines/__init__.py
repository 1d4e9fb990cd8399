"""The two ways to run a search: every worker in lockstep, or one queue that feeds them all."""

"""The process that starts a run, watches it, records it and reports its outcome."""

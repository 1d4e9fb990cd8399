"""One strategy in the driver proposes trials, and whichever worker is idle takes the next."""

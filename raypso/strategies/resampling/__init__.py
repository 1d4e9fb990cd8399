"""For a noisy objective: `auto` searches, and repeats decide which point is the result."""

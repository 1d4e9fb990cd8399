"""A long-lived Ray actor per worker."""

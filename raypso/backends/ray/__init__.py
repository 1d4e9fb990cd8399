"""A long-lived Ray actor per worker. The actors talk to each other; the driver only watches."""

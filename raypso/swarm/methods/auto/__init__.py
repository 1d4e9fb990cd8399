"""The default method: swarms of changing size and kind, with local searches between them."""

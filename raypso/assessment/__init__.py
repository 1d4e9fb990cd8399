"""How good a fit is, and how sure: the fields that a fit adds to a result."""

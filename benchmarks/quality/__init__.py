"""How good the answers are, beside those of other optimisers."""

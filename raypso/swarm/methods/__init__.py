"""How particles move: a file per method, listed in config/choices.py."""

"""The Python interface. docs/settings.md lists every keyword."""

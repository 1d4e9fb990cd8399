"""Settings: one frozen, validated object, and the readers that fill it. Imports nothing heavy."""

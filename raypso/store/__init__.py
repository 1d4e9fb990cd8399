"""The SQLite record: many runs per file, one writer per run. docs/database.md has the format."""

"""Readers of record files. `files.read_file` picks one; each returns a `record.Record`."""

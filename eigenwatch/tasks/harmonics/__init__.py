"""Find a machine's harmonics, follow them, and take them out of a record."""

"""Modes in the formats of other programs. `modes.export_modes` picks one by suffix."""

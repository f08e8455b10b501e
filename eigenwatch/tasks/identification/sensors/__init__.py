"""Faults of the sensors that the modes reveal: gains that differ, and clocks that do."""

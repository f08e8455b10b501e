"""Structures with known modes, and records of their vibration."""

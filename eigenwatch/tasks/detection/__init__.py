"""Subspace tests: has the structure changed, in which mode, and where."""

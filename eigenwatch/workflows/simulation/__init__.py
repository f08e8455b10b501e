"""Simulated records and campaigns, whose truth is known."""

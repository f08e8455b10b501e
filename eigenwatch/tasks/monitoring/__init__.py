"""Modes and alarms over months and years of windows."""

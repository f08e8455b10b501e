"""Channels: which are kept, which are references, and what their sensors are."""

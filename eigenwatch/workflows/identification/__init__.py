"""Identify the modes of a record or a campaign, pick among them, and compare them."""

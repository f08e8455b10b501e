"""A monitoring site: its description, its files, and the archive that is kept of them."""

"""The page and the figures of a set of modes."""

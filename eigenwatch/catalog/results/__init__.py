"""Results on disk: the variables of each kind, and their files."""

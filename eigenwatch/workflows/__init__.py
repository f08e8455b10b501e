"""One module per job that a user runs. Builds the Dask graphs and holds no mathematics."""

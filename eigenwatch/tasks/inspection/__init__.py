"""A first look at records: their extremes over time, and their spectra."""

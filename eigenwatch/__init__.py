"""Operational modal analysis of long multi-setup vibration campaigns, on Dask."""

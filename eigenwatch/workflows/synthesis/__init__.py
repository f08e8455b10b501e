"""Fit compact models to records, and run them on new inputs."""

"""Particle filters that follow the parameters of a linear structure through a record."""

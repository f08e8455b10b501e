"""Compact models: Kalman filters that find their own starting values and noise levels."""

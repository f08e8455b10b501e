"""From covariances to modes."""

"""Models that users bring: modes, matrices, finite elements and models to track."""

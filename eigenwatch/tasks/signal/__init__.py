"""From samples to spectra and covariances."""

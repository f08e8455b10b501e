"""Sample-wise tests of damping and frequency against critical values."""

"""Learn a baseline, test records for damage, locate it, and validate modes."""

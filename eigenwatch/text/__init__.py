"""Text as people write it: encodings, names and TOML files."""

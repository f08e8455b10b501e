"""Moved to `eigenwatch.text.toml_files`."""

from eigenwatch.text.toml_files import *  # noqa: F403

"""Moved to `eigenwatch.text.names`."""

from eigenwatch.text.names import *  # noqa: F403

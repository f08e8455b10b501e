"""Moved to `eigenwatch.text.decoding`."""

from eigenwatch.text.decoding import *  # noqa: F403

"""The one exception that bad input raises."""


class InputError(ValueError):
    """Input that Eigenwatch cannot use. The message is one line: file, place, cause and cure."""

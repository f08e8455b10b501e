"""The exception that bad input raises."""


class InputError(ValueError):
    """Input that Eigenwatch cannot use. The message is one line: file, place, cause and cure."""


class UnseenStoreError(InputError):
    """A store's folder does not exist where a task looks for it."""

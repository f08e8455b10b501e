"""The exception that bad input raises, and the warning that a doubtful result raises."""


class InputError(ValueError):
    """Input that Eigenwatch cannot use. The message is one line: file, place, cause and cure.

    Examples
    --------
    >>> ew.open(np.zeros((100, 2)), rate_hz=-1)
    Traceback (most recent call last):
    eigenwatch.errors.InputError: rate_hz is -1; give the samples per second, a positive number
    """


class UnseenStoreError(InputError):
    """A store's folder does not exist where a task looks for it."""


class EigenwatchWarning(UserWarning):
    """A reason to doubt a result. The result keeps the same text in `attrs["warnings"]`.

    Examples
    --------
    To stop a script at the first doubtful result:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ew.EigenwatchWarning)
    """

"""Limits far above real use, checked before anything is allocated for the input."""

from eigenwatch.errors import InputError

MAX_CHANNELS = 4096
MAX_LINE_BYTES = 1 << 20
MAX_HEADER_LINES = 1000
MAX_CHANNEL_FILE_BYTES = 256 << 20
MAX_LOST_ROWS_PER_ROW = 10
# For formats that cannot be read in pieces.
MAX_UNSTREAMED_BYTES = 8 << 30


def check_channel_count(count: int, origin: str) -> None:
    """Refuse a record without channels, or with more than any logger has."""
    if count == 0:
        raise InputError(f"{origin}: holds no sensor channel; give a file of measured samples")
    if count > MAX_CHANNELS:
        raise InputError(
            f"{origin}: {count:,} channels are above the limit of {MAX_CHANNELS:,}; "
            "if these are samples, say which side has the channels with --channels-in"
        )


def check_unstreamed_size(n_bytes: int, origin: str, cure: str) -> None:
    """Refuse data that would have to be held in memory at once and is too large for that."""
    if n_bytes > MAX_UNSTREAMED_BYTES:
        raise InputError(
            f"{origin}: needs {n_bytes / 2**30:,.1f} GiB of memory at once, above the limit of "
            f"{MAX_UNSTREAMED_BYTES >> 30} GiB; {cure}"
        )


def check_lost_rows(lost: float, n_rows: int, row: int, origin: str) -> None:
    """Refuse to fill a jump of the clock, or a pause of days, with gaps."""
    if lost > max(MAX_LOST_ROWS_PER_ROW * n_rows, 100_000):
        raise InputError(
            f"{origin}: its time stamps skip {lost:,.0f} rows, most after row {row:,}, and it has "
            f"only {n_rows:,}; split the file there, or pass --ignore-times if the clock was set"
        )

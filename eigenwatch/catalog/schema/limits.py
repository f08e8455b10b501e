"""Limits far above real use, checked before anything is allocated for the input."""

import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from zipfile import ZipInfo

from eigenwatch.errors import InputError
from eigenwatch.text.names import quoted

MAX_CHANNELS = 4096
MAX_LINE_BYTES = 1 << 20
MAX_HEADER_LINES = 1000
MAX_CHANNEL_FILE_BYTES = 256 << 20
MAX_LOST_ROWS_PER_ROW = 10
# For formats that cannot be read in pieces.
MAX_UNSTREAMED_BYTES = 8 << 30
MAX_NESTING = 64
# Text without any number. This much is days of empty rows, and is read within seconds.
MAX_IDLE_BYTES = 32 << 20
# Anything smaller does no harm, however little of it the file holds.
_HARMLESS_BYTES = 64 << 20
# Deflate packs at most 1,032 to 1, so an array that claims more was never written.
_MOST_PACKING = 1100
# Measured numbers pack about 3 to 1, and a workbook's XML about 10 to 1.
_MOST_INFLATION = 100
# Other programs need some room too.
_SPARE_BYTES = 64 << 20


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


def check_claim(shape: tuple[int, ...], item_bytes: int, stored_bytes: int, origin: str) -> None:
    """Refuse an array whose header claims far more values than the file has."""
    if math.prod(shape) * item_bytes > max(_HARMLESS_BYTES, _MOST_PACKING * stored_bytes):
        raise InputError(
            f"{origin}: claims {' × '.join(f'{side:,}' for side in shape)} values but holds "
            f"{stored_bytes:,} bytes; cut it to the rows that were written"
        )


def check_inflation(members: Iterable[ZipInfo], origin: str) -> None:
    """Refuse an archive or a workbook that unpacks to far more than measurements would."""
    swollen = [each for each in members if each.file_size > _MOST_INFLATION * each.compress_size]
    if (size := sum(each.file_size for each in swollen)) > _HARMLESS_BYTES:
        raise InputError(
            f"{origin}: {quoted(swollen[0].filename)} unpacks to {size >> 20:,} MiB, over "
            f"{_MOST_INFLATION} times its size, which no measurement does; save the samples as CSV"
        )


def check_free_space(folder: Path, n_bytes: int, origin: str) -> None:
    """Refuse to write scratch data that would fill the disk of `folder`."""
    free = shutil.disk_usage(
        next(p for p in (folder, *folder.resolve().parents) if p.exists())
    ).free
    if n_bytes + _SPARE_BYTES > free:
        raise InputError(
            f"{origin}: needs {(n_bytes + _SPARE_BYTES) / 2**30:,.2f} GiB in {folder}, where "
            f"{free / 2**30:,.2f} GiB are free; make room, or set TMPDIR to a larger disk"
        )


def check_lost_rows(lost: float, n_rows: int, row: int, origin: str) -> None:
    """Refuse to fill a jump of the clock, or a pause of days, with gaps."""
    if lost > max(MAX_LOST_ROWS_PER_ROW * n_rows, 100_000):
        raise InputError(
            f"{origin}: its time stamps skip {lost:,.0f} rows, most after row {row:,}, and it has "
            f"only {n_rows:,}; split the file there, or pass --ignore-times if the clock was set"
        )

"""WAV files, through libsndfile. Integers stay integers, with a gain that makes full scale 1."""

from collections.abc import Iterator
from pathlib import Path

import soundfile

from eigenwatch.catalog.readers.record import Block, Record, make_channels, row_ranges
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.storage.samples import Scaling
from eigenwatch.errors import InputError

# subtype: the type to read, the bits by which libsndfile shifts the values up, the file's bits
_INTEGERS = {
    "PCM_U8": ("int16", 8, 8),
    "PCM_16": ("int16", 0, 16),
    "PCM_24": ("int32", 8, 24),
    "PCM_32": ("int32", 0, 32),
}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # written by recorders that stream


def read_wav(path: Path, options: RecordOptions) -> Record:
    """The channels of a WAV file."""
    _check_complete(path)
    info = soundfile.info(path)
    floats = ("float64" if info.subtype == "DOUBLE" else "float32", 0, 0)
    dtype, shift, bits = _INTEGERS.get(info.subtype, floats)
    channels = make_channels(str(path), info.channels)

    def blocks() -> Iterator[Block]:
        with soundfile.SoundFile(path) as file:
            for rows in row_ranges(info.frames, info.channels):
                values = file.read(rows.stop - rows.start, dtype, always_2d=True)
                yield Block(values >> shift if shift else values)

    scale = Scaling((2.0 ** (1 - bits),) * len(channels), (0.0,) * len(channels))
    return Record(
        str(path), channels, blocks(), info.samplerate, calibration=scale if bits else None
    )


def _check_complete(path: Path) -> None:
    """libsndfile reads a file that is cut short as far as it goes, without a word."""
    with path.open("rb") as file:
        start = file.read(28)
    size = start[20:28] if start.startswith(b"RF64") else start[4:8]
    announced = int.from_bytes(size, "big" if start.startswith(b"RIFX") else "little")
    missing = announced + 8 - path.stat().st_size
    # Some programs count the first 8 bytes too.
    if missing > 0 and announced not in (*_UNKNOWN_SIZES, path.stat().st_size):
        raise InputError(f"{path}: is cut short by {missing:,} bytes; copy the file again")

"""Pick the reader for a text file by its first lines."""

import re
from pathlib import Path

from eigenwatch.catalog.readers.formats import JSON
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.text import delimited, lvm, serial_log
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.schema.record_options import RecordOptions


def read_text(path: Path, options: RecordOptions) -> Record:
    """The record in a text file."""
    text = TextFile(path, options.get("encoding"))
    if text.head and text.head[0].startswith(lvm.SIGNATURE):
        return lvm.read_lvm(text, options)
    if path.suffix.lower() == ".lvm" and any("End_of_Header" in line for line in text.head):
        return lvm.read_lvm(text, options)
    if re.match(JSON.signature, "\n".join(text.head[:4]).encode()):  # gzipped, or in UTF-16
        return JSON.function()(path, options)
    return serial_log.read_serial_log(text, options) or delimited.read_delimited(text, options)

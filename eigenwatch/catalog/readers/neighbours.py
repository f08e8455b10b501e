"""Decide which of the given files make one setup together."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from eigenwatch.catalog.readers.files import (
    ChannelFiles,
    channel_files,
    channel_format,
    one_line_errors,
)
from eigenwatch.catalog.readers.formats import MINISEED, Z24, Format
from eigenwatch.catalog.schema.record_options import RecordOptions


def grouped_files(items: list[Any], options: RecordOptions) -> Iterator[Any]:
    """The sources, with neighbouring files that recorded together as `ChannelFiles`."""

    def kind(item: Any) -> tuple[Path, Format] | bool:
        if not isinstance(item, Path) or not item.is_file() or item.suffix.lower() == ".toml":
            return False
        if options.get("one_setup"):
            return len(items) > 1
        found = Z24 if item.suffix.lower() in Z24.suffixes else channel_format(item)
        # A miniSEED file that is named by itself is a setup by itself.
        return (item.parent, found) if found and found is not MINISEED else False

    for key, group in groupby(items, kind):
        alike = list(group)
        if isinstance(key, tuple):
            yield from _by_event(alike, key[1])
        else:
            yield from [ChannelFiles(alike)] if key else alike


def folder_setups(folder: Path, options: RecordOptions) -> list[ChannelFiles]:
    """The setups in a folder of files that hold channels apart."""
    files = channel_files(folder, options)
    found, *others = {channel_format(path) for path in files}
    if others or not found or found is MINISEED or options.get("one_setup"):
        return [ChannelFiles(files)]
    return _by_event(files, found)


def _by_event(files: list[Path], found: Format) -> list[ChannelFiles]:
    """Files belong together if their times overlap, or if their headers name the same event."""
    if found is Z24 or len(files) == 1:
        return [ChannelFiles(files)]
    spans, events = {}, {}
    for path in files:
        with one_line_errors(path, found.title):
            first = found.function()(path)[0]
        events[path] = first.event
        if first.start_time and first.rate_hz:
            start = first.start_time.timestamp() + first.delay_s
            spans[path] = (start, start + (first.n_rows - 1) / first.rate_hz)
    end, event = -float("inf"), ""
    for path in sorted(spans, key=lambda each: spans[each]):
        event = str(path) if spans[path][0] > end else event
        events[path], end = event, max(end, spans[path][1])
    groups: dict[str, list[Path]] = {}
    for path in files:
        groups.setdefault(events[path], []).append(path)
    return [ChannelFiles(group) for group in groups.values()]

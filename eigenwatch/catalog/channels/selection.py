"""Which channels to keep and which are references, from names or column positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.units import split_unit
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, quoted, suggestion


@dataclass(frozen=True)
class UnreadChannel(Channel):
    """A channel of the file that is not on the record's time base, for this `reason`.

    It keeps its place, so that positions count the file's channels, and is never chosen.
    """

    reason: str = ""


def find_column(item: str | int, names: Sequence[str], origin: str, option: str) -> int | None:
    """The column that a name or position means, or None for a name that is not there."""
    if isinstance(item, Integral):
        return _position(int(item), len(names), origin, option)
    text = str(item).strip()
    if forced := re.fullmatch(r"column:\s*([+-]?\d+)", text):
        return _position(int(forced[1]), len(names), origin, option)
    keys = [name_key(name) for name in names]
    name = text.removeprefix("name:")
    spellings = (name_key(name), name_key(split_unit(name)[0]))
    named = next((keys.index(key) for key in spellings if key in keys), None)
    if not re.fullmatch(r"[+-]?\d{1,18}", text):
        return named
    if named is None:
        return _position(int(text), len(names), origin, option)
    if -len(names) <= int(text) < len(names) and int(text) % len(names) != named:
        raise InputError(
            f"{origin}: {option} {text} is both a channel's name and another's position; "
            f"write name:{text} or column:{text}"
        )
    return named


def _position(position: int, count: int, origin: str, option: str) -> int:
    if not -count <= position < count:
        raise InputError(
            f"{origin}: {option} names column {position}, but there are {count}; "
            f"count from 0 to {count - 1}"
        )
    return position % count


def selected_items(selection: Selection | None, names: Sequence[str]) -> list[str | int]:
    """The names and positions that a selection lists, given the names that there are."""
    if selection is None:
        return []
    if isinstance(selection, str):
        if name_key(selection) in map(name_key, names):  # a name may hold a comma
            return [selection]
        return [item.strip() for item in selection.split(",") if item.strip()]
    return [selection] if isinstance(selection, int | Integral) else list(selection)


class ChannelChooser:
    """Applies `channels`, `drop` and `references` to the setups of one campaign in turn.

    A name to keep or drop need not be in every setup, but must be in one.
    """

    def __init__(self, n_setups: int) -> None:
        self._setups_left = n_setups
        self._found: set[str] = set()
        self._not_found: dict[str, InputError] = {}

    def choose(
        self, channels: Sequence[Channel], options: RecordOptions, origin: str
    ) -> tuple[list[int], tuple[Channel, ...]]:
        """The columns to keep, in file order, and their channels with references marked."""
        names = [channel.name for channel in channels]
        wanted = self._columns(options.get("channels"), names, origin, "--channels")
        dropped = self._columns(options.get("drop"), names, origin, "--drop")
        self._setups_left -= 1
        if not self._setups_left:
            for key, error in self._not_found.items():
                if key not in self._found:
                    raise error
        unread = {i: each for i, each in enumerate(channels) if isinstance(each, UnreadChannel)}
        if not selected_items(options.get("channels"), names):
            wanted = set(range(len(names))) - set(unread)
        if references := selected_items(options.get("references"), names):
            channels = _mark_references(channels, references, origin)
            marked = {i for i, channel in enumerate(channels) if channel.reference}
            if both := marked & dropped:
                raise InputError(
                    f"{origin}: {quoted(names[min(both)])} is both a reference and dropped; "
                    "take it out of --references or --drop"
                )
            wanted |= marked
        columns = sorted(wanted - dropped)
        for i in set(columns) & set(unread):
            raise InputError(
                f"{origin}: {unread[i].reason}; keep the channels of one rate with --channels or "
                "--drop, by their names in the file"
            )
        if not columns:
            raise InputError(f"{origin}: --channels and --drop leave no channel; keep at least one")
        return columns, tuple(channels[i] for i in columns)

    def _columns(
        self, selection: Selection | None, names: list[str], origin: str, option: str
    ) -> set[int]:
        columns = set()
        for item in selected_items(selection, names):
            column = find_column(item, names, origin, option)
            if column is None:
                self._not_found.setdefault(str(item), unknown_channel(item, names, origin, option))
            else:
                self._found.add(str(item))
                columns.add(column)
        return columns


def unknown_channel(item: object, names: Sequence[str], origin: str, option: str) -> InputError:
    """The error for a name that no channel has."""
    return InputError(
        f"{origin}: {option} names {quoted(item)}, which is no channel here; "
        f"{suggestion(str(item), names)}"
    )


def _mark_references(
    channels: Sequence[Channel], references: list[str | int], origin: str
) -> list[Channel]:
    names = [channel.name for channel in channels]
    ranks: dict[int, int] = {}
    by_position = False
    for item in references:
        column = find_column(item, names, origin, "--references")
        if column is None:
            raise unknown_channel(item, names, origin, "--references")
        if column in ranks:
            raise InputError(
                f"{origin}: --references names {quoted(names[column])} twice; give it once"
            )
        ranks[column] = len(ranks)
        by_position |= not isinstance(item, str) or name_key(names[column]) not in name_key(item)
    return [
        replace(channel, reference=i in ranks, reference_rank=ranks.get(i) if by_position else None)
        for i, channel in enumerate(channels)
    ]

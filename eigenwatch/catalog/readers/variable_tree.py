"""Sort the named variables of a file into signals, their times, and the runs that they belong to.

Readers hand over a tree of dicts whose leaves are arrays, text or numbers. The elements of a struct
array or a cell array have the keys 1, 2, and so on.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigenwatch.catalog.readers import metadata
from eigenwatch.catalog.readers.runs import Part, Span, block_label, follow_one_another, run_label
from eigenwatch.catalog.readers.separate_channels import SeparateChannel
from eigenwatch.catalog.readers.time_columns import is_clock
from eigenwatch.catalog.readers.time_names import is_surely_time, is_time_name, mentions_time
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import name_key, natural_order, quoted, suggestion

Tree = Mapping[str, Any]

# Arrays with less than this share of the longest one's length are its settings.
_SETTINGS_SHARE = 0.05
_SETTINGS = re.compile(r"(?i)meta(data)?|info|header|settings|param(eter)?s?|config|attrs")
# So many first values tell a clock or a constant from a signal.
_FIRST_VALUES = 4096
# Channels of one recording may differ by a last buffer, but not by more than this share.
_SAME_LENGTH = 0.02


@dataclass(frozen=True, eq=False)
class Variable:
    """A numeric leaf, and the entries around it, the nearest first."""

    path: tuple[str, ...]
    values: Any
    around: tuple[Tree, ...]

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def length(self) -> int:
        return int(max(self.values.shape))

    @property
    def is_vector(self) -> bool:
        return self.length == math.prod(self.values.shape)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Values of a vector."""
        return SeparateChannel.of("", self.values).read(start, min(stop, self.length))

    def nearest(self, find: Callable[..., Any], *arguments: int) -> Any:
        """What `find` gives for the nearest entries that have it."""
        return next((found for level in self.around if (found := find(level, *arguments))), None)


def sorted_variables(tree: Tree, options: RecordOptions) -> tuple[list[Variable], list[Variable]]:
    """The signals and the vectors of times in a tree."""
    arrays = list(_arrays(tree, (), ()))
    times = [each for each in arrays if each.is_vector and _is_time(each, options)]
    rest = [each for each in arrays if each not in times and each.values.dtype.kind not in "mM"]
    lengths = {each.length for each in rest if not metadata.is_metadata_name(each.path[-1])}
    return [each for each in rest if not _is_setting(each, lengths)], times


def long_ones(signals: list[Variable]) -> list[Variable]:
    """The signals without the short arrays that describe them."""
    longest = max((each.length for each in signals), default=0)
    return [each for each in signals if each.length > _SETTINGS_SHARE * longest]


def _arrays(tree: Tree, path: tuple[str, ...], around: tuple[Tree, ...]) -> Iterator[Variable]:
    beside = (v for k, v in tree.items() if isinstance(v, Mapping) and _SETTINGS.fullmatch(k))
    around = (tree, *beside, *around)
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _arrays(value, (*path, name), around)
        elif (
            hasattr(value, "dtype")
            and (value.dtype.kind in "fiucmM" or value.dtype.names)
            and math.prod(value.shape or (1,)) > 1
        ):
            yield Variable((*path, name), value, (getattr(value, "attrs", {}), *around))


def _is_time(vector: Variable, options: RecordOptions) -> bool:
    name, kind = vector.path[-1], vector.values.dtype.kind
    if (stated := options.get("time_column")) is not None:
        return name_key(name) == name_key(str(stated))
    if kind in "mM" or is_surely_time(name):
        return True
    if kind not in "fiu" or not mentions_time(name):
        return False
    return is_clock(Channel("time"), vector.read(0, _FIRST_VALUES).astype(float))


def _is_setting(array: Variable, lengths: set[int]) -> bool:
    """`SR` and `T0` name settings, but they name sensors if they are as long as the others."""
    name = array.path[-1]
    if not metadata.is_metadata_name(name):
        return False
    if not array.is_vector or array.length not in lengths:
        return True
    first = array.read(0, _FIRST_VALUES)
    are_steps = name_key(name) in ("dt", "deltat") and not (first < 0).any()
    return bool(are_steps or (first == first[0]).all())


def named(signals: list[Variable], wanted: str, origin: str) -> list[Variable]:
    """The arrays at or below the comma-separated paths, which may start anywhere in the tree."""

    def key(path: str) -> str:
        return f"/{name_key(path).replace('.', '/').strip('/')}/"

    keys = [(key(each.name), each) for each in signals]

    def below(path: str) -> list[Variable]:
        from_root = [each for name, each in keys if name.startswith(key(path))]
        return from_root or [each for name, each in keys if key(path) in name]

    if whole := below(wanted):
        return whole
    for path in wanted.split(","):
        if not below(path):
            names = [each.name for each in signals]
            raise InputError(f"{origin}: has no array {quoted(path)}; {suggestion(path, names)}")
    return [each for path in wanted.split(",") for each in below(path)]


def runs_in(tree: Tree, origin: str, options: RecordOptions) -> list[Part]:
    """The runs among the variables, or among those that `--variable` names."""
    signals, _ = sorted_variables(tree, options)
    runs = split_runs(signals)
    if runs and (wanted := options.get("variable")):
        chosen = named(signals, wanted, origin)
        runs = {key: [each for each in run if each in chosen] for key, run in runs.items()}
    return [
        Part(",".join(each.name for each in run), label, _fields(run[0]))
        for label, run in runs.items()
        if run
    ]


def split_runs(signals: list[Variable], depth: int = 0) -> dict[str, list[Variable]]:
    """The signals of each run by its label. It is empty if the signals belong together."""
    long = long_ones(signals)
    if not long or any(len(each.path) <= depth for each in long):
        return {}
    signals = [each for each in signals if len(each.path) > depth]
    members = _grouped(signals, depth, str)
    if len({each.path[depth] for each in long}) == 1:
        numbered = len(members) > 1 and all(key.isdecimal() or run_label(key) for key in members)
        if not numbered:
            return split_runs(members[long[0].path[depth]], depth + 1)
    labelled = _grouped(signals, depth, run_label)
    if all(run_label(each.path[depth]) for each in long) and len(set(labelled) - {""}) > 1:
        runs = {label: labelled[label] for label in sorted(labelled, key=natural_order) if label}
    elif _are_runs(members):
        runs = members
    else:
        return {}
    found: dict[str, list[Variable]] = {}
    for label, run in runs.items():
        inner = split_runs(run, depth + 1) or {"": run}
        found |= {f"{label} {key}".strip(): each for key, each in inner.items()}
    return found


def split_blocks(signals: list[Variable]) -> dict[str, list[Variable]]:
    """The signals of each numbered block of one record, in order. It is empty if there are none."""
    blocks: dict[str, list[Variable]] = {}
    for each in signals:
        blocks.setdefault(block_label(each.name), []).append(each)
    if any(not block_label(each.name) for each in long_ones(signals)):
        return {}
    blocks.pop("", None)
    spans = [_span(block[0]) for block in blocks.values()]
    # Blocks may all repeat the record's start. With different starts they must not overlap.
    at_once = follow_one_another(spans) is False and len({span and span[0] for span in spans}) > 1
    in_order = sorted(blocks, key=natural_order)
    return {} if len(blocks) < 2 or at_once else {label: blocks[label] for label in in_order}


def _grouped(
    signals: list[Variable], depth: int, label: Callable[[str], str]
) -> dict[str, list[Variable]]:
    groups: dict[str, list[Variable]] = {}
    for each in signals:
        groups.setdefault(label(each.path[depth]), []).append(each)
    return groups


def _are_runs(members: dict[str, list[Variable]]) -> bool:
    """Whether groups without a run's name are runs, by their times or their content."""
    groups = [long_ones(group) for group in members.values()]
    if len(groups) < 2 or any(block_label(key) for key in members):
        return False
    if follow_one_another([_span(group[0]) for group in groups]):
        return True
    if not all(key.isdecimal() for key in members):
        return False
    if all(len(group) > 1 or not group[0].is_vector for group in groups):
        return True
    firsts = [group[0] for group in groups]
    if len({each.nearest(metadata.find_rate) for each in firsts}) > 1:
        return False
    names = [(metadata.find_names(each.around[1], 1) or [""])[0] for each in firsts]
    if any(names):
        return all(map(run_label, names)) and len(set(map(run_label, names))) == len(names)
    lengths = [each.length for each in firsts]
    has_times = any(mentions_time(key) for key in firsts[0].around[1])
    return min(lengths) < (1 - _SAME_LENGTH) * max(lengths) and not has_times


def _span(signal: Variable) -> Span | None:
    """When a signal was recorded, by its start and rate or by the times in its own group."""
    date, rate = signal.nearest(metadata.find_start), signal.nearest(metadata.find_rate)
    start = (date.timestamp() if date else 0.0) + (signal.nearest(metadata.find_delay) or 0.0)
    for name, values in signal.around[1].items() if signal.path[1:] else ():
        if is_time_name(name) and getattr(values, "shape", ()) == (signal.length,):
            first, last = (np.asarray(values[at]) for at in (0, signal.length - 1))
            if first.dtype.kind in "fiu":
                return start + float(first), start + float(last)
    return (start, start + signal.length / rate) if rate else None


def _fields(signal: Variable) -> dict[str, float]:
    """The single numbers around a signal. The nearest one of a name counts."""
    return {
        str(name): float(np.ravel(value)[0])
        for level in reversed(signal.around)
        for name, value in level.items()
        if isinstance(value, int | float | np.number | np.ndarray)
        and np.size(value) == 1
        and np.asarray(value).dtype.kind in "fiu"
    }

"""Tables that look like simultaneous channels but may be none, so that the user must decide."""

from dataclasses import replace

import numpy as np

from eigenwatch.catalog.readers.record import Record, unnamed
from eigenwatch.catalog.readers.runs import run_label
from eigenwatch.catalog.readers.time_names import is_index_name, is_time_name, mentions_time
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted, suggestion

# A column that repeats after more rows than this counts packets, and names no sensors.
MOST_TURNS = 64
# Fewer turns than this could be a sensor's values by chance.
_FEWEST_ROUNDS = 16
# More rows with one stamp are a packet, or a clock of whole seconds.
_FEW_SENSORS = 8


def check_rows_do_not_take_turns(table: Record, preview: np.ndarray) -> None:
    """Refuse a table in which a column of whole numbers goes round as the sensors of rows would.

    A counter goes round too, but then each row of the signals is nearest to the row before it.
    """
    preview = preview[:, : len(table.channels)]
    if len(preview) < 2 * _FEWEST_ROUNDS or not np.abs(preview).max() < 1e100:
        return
    for i in np.flatnonzero((preview == np.rint(preview)).all(axis=0)).tolist():
        codes, name = preview[:, i], table.channels[i].name
        period = len(np.unique(codes))
        if not 1 < period <= min(MOST_TURNS, len(codes) / _FEWEST_ROUNDS):
            continue
        if np.mean(codes[period:] == codes[:-period]) < 0.95 or is_index_name(name):
            continue
        is_counter = np.ptp(codes) == period - 1 and period > 2
        if _remoteness(np.delete(preview, i, axis=1), period) < (0.5 if is_counter else 1.5):
            column = i if name == unnamed(i) else repr(name)
            raise InputError(
                f"{table.origin}: column {column} repeats every {period} rows; if it names each "
                f"row's sensor, pass --sensor-column {column}, and else --sensor-column none"
            )
    for i in (i for i, channel in enumerate(table.channels) if is_time_name(channel.name)):
        counts = np.unique(preview[:, i], return_counts=True)[1][1:-1]
        is_regular = len(counts) >= _FEWEST_ROUNDS and 1 < counts.min() == counts.max()
        if is_regular and counts[0] <= _FEW_SENSORS and _remoteness(preview, counts[0]) < 0.1:
            raise InputError(
                f"{table.origin}: each time has {counts[0]} rows, which look like those of as many "
                "sensors; add a column that names them, or else pass --sensor-column none"
            )


def _remoteness(columns: np.ndarray, lag: int) -> float:
    """The least ratio, among the signals, of the squared steps over `lag` rows and over one."""
    signals = columns[:, (np.diff(columns, axis=0) < 0).mean(axis=0) > 0.05]
    near, apart = (np.mean((signals[k:] - signals[:-k]) ** 2, axis=0) for k in (1, lag))
    return float(np.min(apart[near > 0] / near[near > 0], initial=np.inf))


def one_run(table: Record, options: RecordOptions) -> Record:
    """The run that `--variable` names, if each sensor has one column for each of several runs."""
    runs: dict[str, dict[str, int]] = {}
    for i, channel in enumerate(table.channels):
        label = run_label(channel.name)
        rest = " ".join(channel.name.replace(label, " ").strip(" _-,:/").split())
        runs.setdefault(label, {})[rest] = i
    shared = runs.pop("", {})
    # Bare names such as `rec1` and `rec2` are as likely channels, but `Run 1` and `Run 2` are not.
    are_runs = len({tuple(run) for run in runs.values()}) == 1 and all(
        "" not in run or name_key(label).startswith("run") for label, run in runs.items()
    )
    if len(runs) < 2 or not are_runs or options.get("channels") is not None:
        return table
    if not all(mentions_time(name) or is_index_name(name) for name in shared):
        return table
    if not (wanted := options.get("variable")):
        raise InputError(
            f"{table.origin}: has columns for {listed(runs, 3)}; choose a run with --variable, or "
            "name the columns with --channels if they were recorded together"
        )
    by_key = {name_key(label.replace("#", "")): run for label, run in runs.items()}
    if (run := by_key.get(name_key(wanted.replace("#", "")))) is None:
        raise InputError(
            f"{table.origin}: has no run {quoted(wanted)}; {suggestion(wanted, list(runs))}"
        )
    names = {i: name for name, i in (shared | run).items()}
    record = table.select(sorted(names))
    channels = (replace(table.channels[i], name=names[i] or unnamed(0)) for i in sorted(names))
    return replace(record, channels=tuple(channels))

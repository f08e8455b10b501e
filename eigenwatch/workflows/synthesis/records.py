"""The channels that a synthesis explains and is driven by, and how a worker loads them whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.tasks.signal.decimation import decimated_length, input_rows
from eigenwatch.tasks.synthesis.sampling import decimate_gappy
from eigenwatch.text.names import name_key
from eigenwatch.workflows.common.channels import open_with_inputs
from eigenwatch.workflows.common.records import Rows, SetupRows

_INPUT_NAMES = ("u", "input", "command")
_ROWS_PER_READ = 2**18


def open_driven(
    source: Source, inputs: Selection | None, options: RecordOptions, *, guess: bool
) -> list[SetupRows]:
    """Each record by itself, its outputs as the moving channels. With `guess` and no `inputs`,
    a channel that is named like an input is one.
    """
    campaign, input_names = open_with_inputs(source, inputs, options)
    records = []
    for setup, given in zip(campaign.setups, input_names, strict=True):
        names = [channel.name for channel in setup.channels]
        if guess and inputs is None and len(names) > 1:
            given = [name for name in names if name_key(name) in _INPUT_NAMES][:1]
        if missing := [name for name in given if name not in names]:
            raise InputError(
                f"{setup.origin or setup.name}: {missing[0]!r} is both an input and dropped; "
                "take it out of --inputs or --drop"
            )
        driving, every = tuple(map(names.index, given)), tuple(range(len(names)))
        roles = Roles((), tuple(k for k in every if k not in driving), driving)
        records.append(SetupRows(setup, every, roles, False))
    return records


def whole_columns(record: SetupRows, columns: Sequence[int]) -> Rows:
    """All rows of some of the record's columns."""
    chosen = tuple(record.columns[k] for k in columns)
    return replace(record, columns=chosen).rows(0, record.n_rows)


def load_decimated(rows: Rows, factor: int = 1) -> Real:
    """Read piece by piece, so that the other channels and the full rate never fill the memory."""
    length, step = decimated_length(rows.stop - rows.start, factor), _ROWS_PER_READ // factor + 1
    parts = []
    for start in range(0, length, step):
        first, stop = input_rows(start, min(start + step, length), factor)
        piece = replace(rows, start=rows.start + first, stop=rows.start + stop)
        parts.append(decimate_gappy(piece.load(), factor))
    return np.concatenate(parts)


def held(inputs: Real) -> Real:
    """(sample, input) values in which a missing one repeats the one before."""
    known = np.isfinite(inputs)
    if not known.any(axis=0).all():
        raise InputError("the input holds no value; name another with --inputs")
    last = np.maximum.accumulate(known * np.arange(len(inputs))[:, None], axis=0)
    return np.take_along_axis(inputs, np.maximum(last, known.argmax(axis=0)), axis=0)

"""LabVIEW measurement files (.lvm): a file header, then segments with headers of their own."""

import re
from dataclasses import replace

from eigenwatch.catalog.readers.metadata import rate_from_step
from eigenwatch.catalog.readers.record import Record
from eigenwatch.catalog.readers.sensor_tables import joined_channels
from eigenwatch.catalog.readers.spool import channels_of
from eigenwatch.catalog.readers.text.body import parse_body
from eigenwatch.catalog.readers.text.cells import parse_number
from eigenwatch.catalog.readers.text.delimited import decimal_of
from eigenwatch.catalog.readers.text.header import Row, trimmed
from eigenwatch.catalog.readers.text.layout import TableLayout
from eigenwatch.catalog.readers.text.rows import RowParser, table_record
from eigenwatch.catalog.readers.text.stamps import parse_moment
from eigenwatch.catalog.readers.text.stream import TextFile
from eigenwatch.catalog.schema.campaign import Finding
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed

SIGNATURE = "LabVIEW Measurement"
_TIME = "X_Value"


def read_lvm(text: TextFile, options: RecordOptions) -> Record:
    """The record in an LVM file. Its segments follow one another."""
    origin = str(text.path)
    is_comma = any(re.match(r"Separator\W+Comma", line) for line in text.head[:12])
    delimiter = "," if is_comma else "\t"
    rows = [line.split(delimiter) for line in text.head]
    heading = next((i for i, row in enumerate(rows) if row[0].strip() == _TIME), None)
    first = heading and next((i for i in range(heading + 1, len(rows)) if trimmed(rows[i])), None)
    if heading is None or not first:
        raise InputError(f"{origin}: ends inside its LabVIEW header; copy the file again")
    header = {row[0].strip(): row for row in rows[:heading]}  # the segment's entries come last
    names = [name.strip() for name in trimmed(rows[heading])]

    def entry(key: str, column: int) -> str:
        row = header.get(key, [])
        return row[column].strip() if column < len(row) else ""

    columns = [i for i, name in enumerate(names) if name not in (_TIME, "Comment")]
    sensors = [i for i in columns if entry("Samples", i) != "0"]
    if not sensors:
        raise InputError(f"{origin}: holds no samples; check that the recording ran")
    if (dimension := entry("X_Dimension", sensors[0])) not in ("", "Time"):
        raise InputError(
            f"{origin}: holds a function of {dimension}, not of time; give a time series"
        )
    findings = []
    if empty := [names[i] for i in columns if i not in sensors]:
        findings.append(Finding("empty channel", "", f"{listed(empty)}: no samples, so left out"))

    steps = [entry("Delta_X", i) for i in sensors]
    rates = [rate_from_step(parse_number(step, None) or 0.0, step) for step in steps]
    delays = [parse_number(entry("X0", i) or "0", None) or 0.0 for i in sensors]
    times = [i for i, name in enumerate(names) if name == _TIME and rows[first][0].strip()]
    # Without a column of times for each channel, only the header tells their clocks apart.
    by_header = len(times) < 2 and len(set(zip(rates, delays, strict=True))) > 1
    times = [] if by_header else times
    numbers = sorted(times + sensors)
    units = ["s" if i in times else entry("Y_Unit_Label", i) for i in range(len(names))]
    layout = TableLayout(first, names, units, numbers, [], tuple(findings))
    decimal = options.get("decimal") or decimal_of(rows, layout, delimiter, origin)
    parser = RowParser(layout, decimal, origin, _is_segment_header)
    body = parse_body(text, parser, delimiter, (b"Channels", b"Samples", b"X_", b"***"))
    # Between segments stands a row of separators, which is no lost sample.
    body = (
        part._replace(values=part.values[~part.blank], blank=part.blank[~part.blank])
        for part in body
    )
    own: RecordOptions = options | {"time_column": 0 if times else "none", "sensor_column": "none"}
    if len(times) > 1:
        del own["time_column"]
    record = table_record(parser, body, [], own)
    if by_header:
        series = zip(channels_of(record, options), rates, delays, strict=True)
        timed = [replace(each, rate_hz=rate, delay_s=delay) for each, rate, delay in series]
        record = joined_channels(record, [timed], options)
    return replace(
        record,
        rate_hz=record.rate_hz or rates[0],
        start_time=parse_moment(f"{entry('Date', sensors[0])} {entry('Time', sensors[0])}"),
    )


def _is_segment_header(row: Row) -> bool:
    return bool(re.fullmatch(r"\*\*\*\w+\*\*\*|[A-Z][A-Za-z]+(_\w+)*|X0|[XY]_\w+", row[0].strip()))

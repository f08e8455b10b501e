"""The archive's index: files seen, windows, results and events, in one SQLite file.

Samples and covariances are files beside it that never change. A window is on the disk before the
transaction that names it, so a run may be killed, or lose its power, at any moment.
"""

import json
import math
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from eigenwatch.catalog.storage.formats import StoredFormat
from eigenwatch.errors import InputError

ARCHIVE_FORMAT = StoredFormat("archive", 2)
INDEX_NAME, LOCK_NAME = "index.sqlite", "lock"
_BUSY_SECONDS = 120
_SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE files (
    file TEXT PRIMARY KEY, signature TEXT, reading TEXT, time REAL, digest TEXT, reason TEXT
);
CREATE TABLE windows (
    time REAL PRIMARY KEY, digest TEXT, file TEXT, seconds REAL, arrived REAL, findings TEXT
);
CREATE TABLE analyses (label TEXT PRIMARY KEY, settings TEXT, stages TEXT);
CREATE TABLE results (
    stage TEXT, time REAL, digest TEXT, input REAL, score REAL, fault TEXT, value TEXT,
    PRIMARY KEY (stage, time)
);
CREATE INDEX summaries ON results (stage, time, digest, input, score, fault);
CREATE TABLE events (
    id TEXT PRIMARY KEY, kind TEXT, time REAL, raised REAL, message TEXT, details TEXT,
    reported INTEGER
);
CREATE TABLE deliveries (event TEXT, route TEXT, PRIMARY KEY (event, route));
"""
# Added by format 2. `remarks` are what a stage noticed without failing, `fragments` the parts of
# files that windows by time are made of, and `retired` the files that the index has let go of.
_LATER_TABLES = (
    "remarks (stage TEXT, time REAL, digest TEXT, kind TEXT, subject TEXT,"
    " PRIMARY KEY (stage, time, kind, subject))",
    "fragments (slot REAL, file TEXT, start REAL, seconds REAL, digest TEXT, names TEXT,"
    " label TEXT, file_start REAL, file_seconds REAL, written REAL, reading TEXT, state TEXT,"
    " PRIMARY KEY (slot, file, start))",
    "retired (slot REAL, digest TEXT, fate TEXT, PRIMARY KEY (slot, digest))",
)
_LATER_INDEXES = ("files_of_fragments ON fragments (file)", "states ON fragments (state)")
# Format 1 stored these errors of the storage as if they were faults of the measurement.
_STORAGE_FAULTS = ("the chunk of rows", "no such file", "its metadata is", "is a folder but no")


class DamagedIndexError(InputError):
    """SQLite finds the index corrupt."""


class ArchiveIndex:
    """`root` is the archive's folder."""

    def __init__(self, root: Path, database: sqlite3.Connection) -> None:
        self.root, self._database = root, database

    def rows(self, query: str, *values: Any) -> list[Any]:
        return self._database.execute(query, values).fetchall()

    def put(self, table: str, rows: Iterable[tuple[Any, ...]]) -> None:
        for row in rows:
            marks = ", ".join("?" * len(row))
            self._database.execute(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", row)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._database.execute("BEGIN IMMEDIATE")
        with self._database:
            yield

    def fact(self, name: str) -> Any:
        rows = self.rows("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(rows[0][0]) if rows else None

    def set_fact(self, name: str, value: Any) -> None:
        if self.fact(name) != value:
            self.put("facts", [(name, json.dumps(value))])

    def summaries(self, stage: str, start: float = -math.inf, end: float = math.inf) -> list[Any]:
        """Per window in order: (time, input, score, fault, whether it has a result at all)."""
        return self.rows(
            "SELECT w.time, r.input, r.score, r.fault, r.time IS NOT NULL FROM windows w "
            "LEFT JOIN results r INDEXED BY summaries "
            "ON r.stage = ? AND r.time = w.time AND r.digest = w.digest "
            "WHERE w.time BETWEEN ? AND ? ORDER BY w.time",
            stage,
            start,
            end,
        )

    def each_value(
        self, stage: str, start: float, end: float, only: Sequence[str] = ()
    ) -> Iterator[tuple[float, Any]]:
        """The times and the stage's results of today's windows, in order.

        With two or more names as `only`, a result is the list of those entries, or of None.
        """
        paths = ", ".join(f"'$.{name}'" for name in only)
        value = f"json_extract(value, {paths})" if only else "value"
        query = (
            f"SELECT time, {value} FROM results JOIN windows USING (time, digest) "
            "WHERE stage = ? AND time BETWEEN ? AND ? ORDER BY time"
        )
        for time, value in self._database.execute(query, (stage, start, end)):
            yield time, from_json(value)  # several times as fast as `json` on many numbers

    def values(self, stage: str, start: float, end: float) -> dict[float, Any]:
        return dict(self.each_value(stage, start, end))

    def remarks(self, stage: str, start: float = -math.inf, end: float = math.inf) -> list[Any]:
        """(time, kind, subject) of what the stage noticed in today's windows."""
        return self.rows(
            "SELECT time, kind, subject FROM remarks JOIN windows USING (time, digest) "
            "WHERE stage = ? AND time BETWEEN ? AND ? ORDER BY time, subject",
            stage,
            start,
            end,
        )

    def close_history(self) -> None:
        """Note that all that happened up to the newest window has been told already."""
        self.set_fact("told until", self.rows("SELECT MAX(time) FROM windows")[0][0])


def check_archive_folder(root: Path) -> None:
    """Never make a new archive of a folder that holds something else, or an old one's windows."""
    index = root / INDEX_NAME
    if (root / "windows").is_dir() and not (index.exists() and index.stat().st_size):
        raise InputError(f"{root}: has windows but no index; rebuild it with `repair-archive`")
    if root.is_file() or (
        root.is_dir()
        and not index.exists()
        and any(path.name != LOCK_NAME for path in root.iterdir())
    ):
        raise InputError(f"{root}: exists and is no archive; name a new or empty folder for it")


@contextmanager
def open_index(
    root: str | os.PathLike[str], *, writable: bool = False, name: str = INDEX_NAME
) -> Iterator[ArchiveIndex]:
    """An index of an earlier format is migrated if it is opened for writing."""
    path = Path(root, name)
    if not writable and not path.is_file():
        raise InputError(f"{root}: is no archive; run `monitor` first, or give the SITE.toml")
    try:
        # Even a reader may have to roll back what a killed run left.
        mode = "rwc" if writable else "rw" if os.access(path, os.W_OK) else "ro"
        address = f"{path.absolute().as_uri()}?mode={mode}"
        with closing(
            sqlite3.connect(address, _BUSY_SECONDS, isolation_level=None, uri=True)
        ) as database:
            index = ArchiveIndex(Path(root), database)
            if writable and not index.rows("SELECT name FROM sqlite_master"):
                with index.transaction():
                    for statement in _SCHEMA.split(";"):
                        database.execute(statement)
                    _migrate(index)
            if ARCHIVE_FORMAT.check(index.fact("format") or {}, root) == 1:
                if writable:
                    with index.transaction():
                        _migrate(index)
                else:
                    for table in _LATER_TABLES:
                        database.execute(f"CREATE TEMP TABLE {table}")
            yield index
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise DamagedIndexError(
                f"{path}: is damaged ({error}); rebuild it with `repair-archive`"
            ) from error
        raise InputError(
            f"{path}: {error}; free some space or restore the archive, and run again. "
            "What was finished is kept"
        ) from error


def _migrate(index: ArchiveIndex) -> None:
    """From format 1. Results stay, but what an I/O error may have spoilt is tried again."""
    for table in _LATER_TABLES:
        index.rows(f"CREATE TABLE {table}")
    for each in _LATER_INDEXES:
        index.rows(f"CREATE INDEX {each}")
    for words in _STORAGE_FAULTS:
        index.rows("DELETE FROM results WHERE fault LIKE ?", f"{words}%")
    index.rows("DELETE FROM files WHERE reason IS NOT NULL")
    index.close_history()
    index.set_fact("format", ARCHIVE_FORMAT.stamp())

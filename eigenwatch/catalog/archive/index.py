"""The archive's index: files seen, windows, results and events, in one SQLite file.

Samples and covariances are immutable pieces beside it. A piece is complete before the transaction
that names it, so a run may be killed at any moment.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from eigenwatch.catalog.storage.formats import StoredFormat
from eigenwatch.errors import InputError

ARCHIVE_FORMAT = StoredFormat("archive", 1)
LEDGER_NAME, LOCK_NAME = "index.sqlite", "lock"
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

    def summaries(self, stage: str) -> list[Any]:
        """Per window in order: (time, input, score, fault, whether it has a result at all)."""
        return self.rows(
            "SELECT w.time, r.input, r.score, r.fault, r.time IS NOT NULL FROM windows w "
            "LEFT JOIN results r INDEXED BY summaries "
            "ON r.stage = ? AND r.time = w.time AND r.digest = w.digest ORDER BY w.time",
            stage,
        )

    def values(self, stage: str, start: float = -1e18, end: float = 1e18) -> dict[float, Any]:
        """The stage's results of today's windows, by time."""
        rows = self.rows(
            "SELECT time, value FROM results JOIN windows USING (time, digest) "
            "WHERE stage = ? AND time BETWEEN ? AND ? ORDER BY time",
            stage,
            start,
            end,
        )
        return {time: json.loads(value) for time, value in rows}


def check_archive_folder(root: Path) -> None:
    """Never make an archive of a folder that holds something else."""
    if root.is_file() or (
        root.is_dir()
        and not (root / LEDGER_NAME).exists()
        and any(path.name != LOCK_NAME for path in root.iterdir())
    ):
        raise InputError(f"{root}: exists and is no archive; name a new or empty folder for it")


@contextmanager
def open_index(root: str | os.PathLike[str], *, writable: bool = False) -> Iterator[ArchiveIndex]:
    path = Path(root, LEDGER_NAME)
    if not writable and not path.is_file():
        raise InputError(f"{root}: is no archive; run `monitor` first, or give the SITE.toml")
    try:
        # Even a reader may have to roll back what a killed run left.
        mode = "rwc" if writable else "rw" if os.access(path, os.W_OK) else "ro"
        address = f"{path.absolute().as_uri()}?mode={mode}"
        with closing(
            sqlite3.connect(address, _BUSY_SECONDS, isolation_level=None, uri=True)
        ) as database:
            ledger = ArchiveIndex(Path(root), database)
            if writable and not ledger.rows("SELECT name FROM sqlite_master"):
                with ledger.transaction():
                    for statement in _SCHEMA.split(";"):
                        database.execute(statement)
                    ledger.set_fact("format", ARCHIVE_FORMAT.stamp())
            ARCHIVE_FORMAT.check(ledger.fact("format") or {}, root)
            yield ledger
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: {error}; free some space or restore the archive, and run again. "
            "What was finished is kept"
        ) from error

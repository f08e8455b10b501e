"""The cluster file: which kind of cluster, how large, and where it listens."""

import os
import re
import sys
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from dask.utils import parse_bytes
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from eigenwatch.text.places import as_url
from eigenwatch.text.toml_files import TomlTable, load_toml, resolve_path

_SMALLEST_MEMORY = 100e6
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400}


def _seconds(written: Any) -> int:
    text = written.isoformat() if isinstance(written, time) else str(written).strip().lower()
    total = 0.0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        total = ((24 * days + hours) * 60 + minutes) * 60 + seconds
    elif amount := re.fullmatch(r"(\d+\.?\d*)\s*(s|min|m|h|d)", text):
        total = float(amount[1]) * _SECONDS[amount[2]]
    # Slurm reads "10:00" as minutes and LSF as hours, so neither is guessed.
    if total < 1:
        raise ValueError('write a time as "01:30:00", "90min" or "2d"')
    return round(total)


def _bytes(written: Any) -> int:
    spelt = re.fullmatch(r"\s*\d+\.?\d*\s*[kmgt]i?b?\s*", str(written).lower())
    if not spelt or parse_bytes(spelt[0].strip()) < _SMALLEST_MEMORY:
        raise ValueError('write a size of at least 100 MB with its unit, as "4GB"')
    return parse_bytes(spelt[0].strip())


def _word(text: str) -> str:
    """Batch systems have no common way to quote a directive, so no name may need quoting."""
    if not re.fullmatch(r"\w[\w.,:@/+=-]*|[\[:][\w:.\]]+", text.strip()):
        raise ValueError("write one word, without spaces, quotes or other signs")
    return text.strip()


def _line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("write each line as an item of its own")
    return text.strip()


def _tidy(written: Any) -> Any:
    return written.strip().lower() if isinstance(written, str) else written


Seconds = Annotated[int, BeforeValidator(_seconds)]
Bytes = Annotated[int, BeforeValidator(_bytes)]
Word = Annotated[str, AfterValidator(_word)]
Lines = tuple[Annotated[str, AfterValidator(_line)], ...]
Count = Annotated[int, Field(ge=0, le=10_000)]
Positive = Annotated[int, Field(ge=1, le=10_000)]
Kind = Literal["local", "cuda", "scheduler", "slurm", "pbs", "sge", "lsf"]


class JobRequest(TomlTable):
    """What one batch job asks for, and how it prepares its node."""

    cores: Positive = 1
    memory: Bytes | None = None
    walltime: Seconds = 3_600
    queue: Word | None = None
    account: Word | None = None
    directives: Lines = ()
    omit_directives: Lines = ()
    prologue: tuple[str, ...] = ()
    python: str = sys.executable


class PoolRequest(JobRequest):
    """`jobs` worker jobs; with `min_jobs`, as many between the two as there is work for."""

    jobs: Count = 1
    min_jobs: Count | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if (self.min_jobs or 0) > self.jobs:
            raise ValueError(f"min_jobs is above jobs, which is {self.jobs}; raise jobs")
        return self


_EVERY_KIND = {"kind", "work_folder", "keep_stages"}
_ON_THIS_MACHINE = {"workers", "cores", "memory", "dashboard"}
_OF_A_SCHEDULER = {"address", "tls_ca_file", "tls_cert", "tls_key"}
_KEYS = {
    "local": _ON_THIS_MACHINE,
    "cuda": _ON_THIS_MACHINE,
    "scheduler": {*_OF_A_SCHEDULER, "start_timeout"},
}
_PATHS = ("work_folder", "tls_ca_file", "tls_cert", "tls_key")
# A GPU or driver job has a size of its own, and mostly a queue of its own.
_INHERITED = {"account", "walltime", "omit_directives", "prologue", "python"}


class ClusterFile(PoolRequest):
    """The top of the file describes the cluster and its CPU jobs."""

    kind: Annotated[Kind, BeforeValidator(_tidy)]
    work_folder: str = "eigenwatch-work"
    keep_stages: bool = True
    dashboard: Annotated[str, Field(pattern=r"^[\w.-]+:\d{1,5}$")] = "127.0.0.1:0"
    workers: Positive | None = None
    address: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    host: Word | None = None
    interface: Word | None = None
    start_timeout: Seconds = 1_800
    gpu: PoolRequest | None = None
    driver: JobRequest = JobRequest()
    _path: Path = PrivateAttr(Path())

    @property
    def path(self) -> Path:
        """The file as it was named, for messages."""
        return self._path

    @property
    def is_batch(self) -> bool:
        return self.kind not in _KEYS

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        given = self.model_fields_set - _EVERY_KIND
        foreign = given & {"workers", *_OF_A_SCHEDULER}
        for key in sorted(foreign if self.is_batch else given - _KEYS[self.kind]):
            cure = {"jobs": "write workers", "workers": "write jobs"}.get(key, "remove it")
            raise ValueError(f"the key {key} does not apply to kind {self.kind!r}; {cure}")
        needed = ["memory"] if self.is_batch and self.jobs else []
        if self.kind == "scheduler":
            needed = (
                sorted(_OF_A_SCHEDULER) if given - {"address", "start_timeout"} else ["address"]
            )
        missing = [key for key in needed if key not in given]
        if missing := missing + ["gpu.memory"] * bool(self.gpu and not self.gpu.memory):
            raise ValueError(f"the key {missing[0]} is missing; add it")
        if as_url(self.work_folder):
            raise ValueError("work_folder is a URL; name a folder, and give --keep-stages the URL")
        if self.host and self.interface:
            raise ValueError("host and interface both say where to listen; keep one")
        if not self.jobs and not (self.gpu and self.gpu.jobs):
            raise ValueError("jobs is 0 and no GPU job is asked for; ask for at least one")
        return self


def load_cluster(path: str | os.PathLike[str]) -> ClusterFile:
    """A cluster file with absolute paths, and with what [gpu] and [driver] inherit filled in."""
    written = load_toml(path, ClusterFile)
    filled: dict[str, Any] = {"work_folder": str(Path(written.work_folder).absolute())}
    for key in written.model_fields_set.intersection(_PATHS):
        filled[key] = str(resolve_path(getattr(written, key), path).absolute())
    for name, inherited in (("gpu", _INHERITED), ("driver", _INHERITED | {"queue", "directives"})):
        if table := getattr(written, name):
            left_open = inherited - table.model_fields_set
            filled[name] = table.model_copy(update={k: getattr(written, k) for k in left_open})
    cluster = written.model_copy(update=filled)
    cluster._path = Path(path)
    return cluster

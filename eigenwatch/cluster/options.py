"""A cluster together with what is to be kept of a run on it."""

from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any


@dataclass(frozen=True)
class ClusterOptions:
    """Give this as `cluster=` to keep more of a run than its result.

    cluster: a cluster file, an address, a Dask client or cluster, or None for the default.
    keep_stages: a folder in which surveys and lag sums are kept, and found by later runs.
    performance_report: an HTML file for Dask's own report.
    """

    cluster: Any = None
    _: KW_ONLY
    keep_stages: str | PathLike[str] | None = None
    performance_report: str | PathLike[str] | None = None

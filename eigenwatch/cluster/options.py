"""What can be given as a cluster, and what is to be kept of a run on it."""

from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import TYPE_CHECKING, TypeAlias, Union

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster as DaskCluster

    from eigenwatch.cluster.config import ClusterFile
    from eigenwatch.cluster.runner import LateRunner, Runner

# Quoted, so that `--help` does not import Dask.
Workers: TypeAlias = Union[
    str, PathLike[str], "Client", "DaskCluster", "ClusterFile", "Runner", "LateRunner", None
]


@dataclass(frozen=True)
class ClusterOptions:
    """Give this as `cluster=` to keep more of a run than its result.

    Parameters
    ----------
    cluster
        A cluster file, an address, a Dask client or cluster, or None for the default.
    keep_stages
        A folder or a URL in which finished stages are kept, and found by later runs.
    performance_report
        An HTML file for Dask's own report.

    Examples
    --------
    >>> kept = ew.ClusterOptions(keep_stages="stages")
    >>> ew.identify(record, rate_hz=20, cluster=kept).sizes["mode"]
    2
    """

    cluster: Workers = None
    _: KW_ONLY
    keep_stages: str | PathLike[str] | None = None
    performance_report: str | PathLike[str] | None = None


Cluster: TypeAlias = Workers | ClusterOptions

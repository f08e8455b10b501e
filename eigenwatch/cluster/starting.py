"""Start or reach the cluster that a user has named. `stack` ends whatever was started."""

import logging
import os
import socket
import ssl
import sys
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from eigenwatch import scratch
from eigenwatch.cluster.dashboard_on_demand import with_dashboard
from eigenwatch.cluster.graph import GPU
from eigenwatch.cluster.watch import SchedulerWatch
from eigenwatch.cluster.worker import ENVIRONMENT, Preparation, versions
from eigenwatch.errors import InputError

if TYPE_CHECKING:
    from eigenwatch.cluster.config import ClusterFile
    from eigenwatch.cluster.pools import JobPools

_CONNECT_SECONDS, _CLOSE_SECONDS = 10, 5
_QUEUE_SECONDS = 1_800  # for the workers of a user's own cluster object, which may be batch jobs
_LOOPBACK = "127.0.0.1"
# After each NumPy call a task waits this long for the scheduler's thread; by default it is 5 ms.
_SWITCH_SECONDS = 3e-4
_OWN_CLUSTER_CONFIG = {
    # The scheduler is a thread of this process, whose long NumPy calls are no faults.
    "distributed.admin.tick.limit": "1h",
    # At Dask's own pace, watching itself takes a twentieth of a core in every process.
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.interval": "100ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1TB",
    # A task is blamed for every worker that is lost under it, also to a time limit.
    "distributed.scheduler.allowed-failures": 6,
}
_EMBEDDED_CONFIG = {
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
}


@dataclass(frozen=True)
class Started:
    """`records` is where workers look for record files; `stages`, where stages are kept."""

    client: Any
    pools: "JobPools | None" = None
    records: Path | None = None
    stages: str | None = None
    watch: SchedulerWatch | None = None
    is_embedded: bool = False


def start(cluster: Any, stack: ExitStack) -> Started:
    """`cluster` is None, a cluster file, an address, or a Dask client or cluster."""
    if cluster is None:
        try:
            cluster = Client.current()
        except ValueError:
            return Started(_client(_embedded(stack), stack), is_embedded=True)
    if isinstance(cluster, os.PathLike) or (isinstance(cluster, str) and _names_a_file(cluster)):
        from eigenwatch.cluster.config import load_cluster

        started = _from_file(load_cluster(cluster), stack)
    elif hasattr(cluster, "is_batch"):  # a ClusterFile, whose module is slow to import
        started = _from_file(cluster, stack)
    elif isinstance(cluster, str):
        client = _existing(cluster, stack, None)
        started = Started(client, watch=SchedulerWatch(client))
    else:
        client = cluster if isinstance(cluster, Client) else _client(cluster, stack)
        if client.scheduler is None:
            raise InputError("the Dask client is closed; start a new one")
        may_queue = client.cluster is not None and not isinstance(client.cluster, LocalCluster)
        started = Started(client, watch=SchedulerWatch(client, may_queue * _QUEUE_SECONDS))
    with started.watch.losses_in_one_line() if started.watch else nullcontext():
        _prepare_workers(started, stack)
    return started


def _names_a_file(text: str) -> bool:
    return "://" not in text and not text.rpartition(":")[2].isdecimal()


def _from_file(file: "ClusterFile", stack: ExitStack) -> Started:
    from eigenwatch.cluster.pools import JobPools
    from eigenwatch.cluster.run_folder import RunFolder

    stages = str(Path(file.work_folder, "stages")) if file.keep_stages else None
    if file.kind in ("local", "cuda"):
        return Started(_client(_processes(file, stack), stack), stages=stages)
    if file.address:
        client = _existing(file.address, stack, _given_keys(file))
        folder = RunFolder(file)
        stack.callback(folder.close)
        timeout = file.start_timeout if "start_timeout" in file.model_fields_set else None
        return Started(client, None, folder.records, stages, SchedulerWatch(client, timeout))
    host = None if file.interface else file.host or socket.gethostname()
    place = {"host": host, "interface": file.interface}
    cluster = _own_cluster(LocalCluster, stack, file, n_workers=0, **place)
    client, folder = _client(cluster, stack), RunFolder(file)
    stack.callback(folder.close)
    folder.write_keys(cluster.security)
    return Started(client, JobPools(file, client, folder), folder.records, stages)


def _embedded(stack: ExitStack) -> Any:
    """Threads, not processes: NumPy releases the GIL, and nothing has to be started or copied."""
    stack.enter_context(dask.config.set(_OWN_CLUSTER_CONFIG | _EMBEDDED_CONFIG))
    stack.callback(sys.setswitchinterval, sys.getswitchinterval())
    sys.setswitchinterval(_SWITCH_SECONDS)
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=CPU_COUNT,
        processes=False,
        protocol="tcp",
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )
    return with_dashboard(stack.enter_context(cluster))


def _processes(file: "ClusterFile", stack: ExitStack) -> Any:
    options: dict[str, Any] = {"n_workers": file.workers or max(CPU_COUNT // file.cores, 1)}
    kind = LocalCluster
    if file.kind == "cuda":
        kind, options = _cuda_cluster(file), {"n_workers": file.workers, "resources": {GPU: 1}}
    # Workers inherit this process's environment, and Dask adds to it for good.
    stack.callback(_set_environment, dict(os.environ))
    os.environ.update(ENVIRONMENT)
    return _own_cluster(
        kind,
        stack,
        file,
        host=_LOOPBACK,
        threads_per_worker=file.cores,
        memory_limit=file.memory or "auto",
        **options,
    )


def _cuda_cluster(file: "ClusterFile") -> Any:
    try:
        from dask_cuda import LocalCUDACluster
        from dask_cuda.utils import get_gpu_count

        get_gpu_count()
    except Exception as error:  # NVML's errors have no narrower base
        raise InputError(
            f"{file.path}: dask-cuda cannot start ({error}); install Eigenwatch with the "
            "extra [gpu], and check the driver with nvidia-smi"
        ) from error
    return LocalCUDACluster


def _set_environment(variables: dict[str, str]) -> None:
    for name in os.environ.keys() - variables.keys():
        del os.environ[name]
    os.environ.update(variables)


def _own_cluster(kind: Any, stack: ExitStack, file: "ClusterFile", **options: Any) -> Any:
    """With keys made for this run even on loopback, which other users of a machine share."""
    stack.enter_context(dask.config.set(_OWN_CLUSTER_CONFIG))
    try:
        cluster = kind(
            protocol="tls",
            security=Security.temporary(),
            dashboard_address=file.dashboard,
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        )
    except (RuntimeError, OSError, ValueError) as error:
        cause = " ".join(str(error.__cause__ or error).split())
        keys = "host, interface and dashboard" if file.is_batch else "workers and dashboard"
        raise InputError(
            f"{file.path}: the cluster cannot start ({cause}); check {keys}"
        ) from error
    return with_dashboard(stack.enter_context(cluster))


def _given_keys(file: "ClusterFile") -> Security | None:
    if not file.tls_key:
        return None
    keys = {"tls_client_cert": file.tls_cert, "tls_client_key": file.tls_key}
    security = Security(require_encryption=True, tls_ca_file=file.tls_ca_file, **keys)
    try:
        security.get_connection_args("client")
    except (OSError, ssl.SSLError) as error:
        raise InputError(
            f"{file.path}: its keys cannot be read ({error.strerror}); "
            "check tls_ca_file, tls_cert and tls_key"
        ) from error
    return security


def _client(cluster: Any, stack: ExitStack, security: Security | None = None) -> Any:
    try:
        client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{cluster}: no Dask scheduler answers there; give its address as tcp://HOST:PORT, "
            "or a cluster file with its address and keys"
        ) from error
    stack.enter_context(client)
    stack.callback(_close, client)
    return client


def _close(client: Any) -> None:
    with suppress(Exception):  # a lost scheduler has been reported, or no longer matters
        client.close(timeout=_CLOSE_SECONDS)


def _existing(address: str, stack: ExitStack, security: Security | None) -> Any:
    from eigenwatch.cluster.worker_jobs import is_loopback

    # The client would log a lost scheduler with several tracebacks; the watch says it in one line.
    for each in map(logging.getLogger, ("distributed", "distributed.client")):
        stack.callback(each.setLevel, each.level)
        each.setLevel(logging.CRITICAL)
    client = _client(address, stack, security)
    if not client.scheduler.address.startswith("tls://") and not is_loopback(address):
        print(f"warning: {address} is not encrypted; start it with TLS keys", file=sys.stderr)
    cure = "install the driver's versions on the workers"
    try:
        theirs = client.run(versions)
    except Exception as error:  # whatever the workers' import raises
        raise InputError(
            f"{address}: its workers cannot run Eigenwatch ({error}); {cure}"
        ) from None
    for worker, found in theirs.items():
        if found != versions():
            raise InputError(f"{address}: {worker} runs {found}, not {versions()}; {cure}")
    return client


def _prepare_workers(started: Started, stack: ExitStack) -> None:
    copies = {str(scratch.scratch_folder()): str(started.records)} if started.records else {}
    name = f"eigenwatch-{uuid4().hex}"
    started.client.register_plugin(Preparation(copies), name=name)

    @stack.callback
    def leave_as_found() -> None:
        # Jobs are about to be cancelled, and one that is already lost must not hold that up.
        if not started.pools and not (started.watch and started.watch.is_lost):
            with suppress(Exception):
                started.client.unregister_worker_plugin(name)

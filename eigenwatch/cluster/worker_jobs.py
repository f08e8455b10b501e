"""The script of a batch job that runs workers."""

import shlex
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from eigenwatch.cluster import batch
from eigenwatch.cluster.config import ClusterFile, PoolRequest
from eigenwatch.cluster.graph import CPU, GPU
from eigenwatch.cluster.run_folder import key_files
from eigenwatch.cluster.worker import ENVIRONMENT, versions

_SECONDS_TO_FIND_SCHEDULER = 60


def pool_requests(cluster: ClusterFile) -> dict[str, PoolRequest]:
    """By the Dask resource that their workers declare."""
    return {key: pool for key, pool in ((CPU, cluster), (GPU, cluster.gpu)) if pool and pool.jobs}


def is_loopback(address: str) -> bool:
    host = urlsplit(address if "://" in address else f"//{address}").hostname or ""
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def worker_script(
    cluster: ClusterFile, resource: str, scheduler: str, run_folder: Path, name: str
) -> str:
    """A CPU job has a worker of one thread on each core; a GPU job has one worker and one GPU."""
    request, on_gpu = pool_requests(cluster)[resource], resource == GPU
    n_workers = 1 if on_gpu else request.cores
    certificate, key = key_files(run_folder)
    options = {
        "name": name,
        "nthreads": 1,
        "nworkers": None if on_gpu else n_workers,
        "memory-limit": (request.memory or 0) // n_workers,
        "resources": f"{resource}=1",
        "death-timeout": _SECONDS_TO_FIND_SCHEDULER,
        "protocol": "tls",
        "tls-ca-file": certificate,
        "tls-cert": certificate,
        "tls-key": key,
        "interface": cluster.interface,
        "host": cluster.host if cluster.host and is_loopback(cluster.host) else None,
        # Even without a dashboard a worker serves HTTP, by default on every interface.
        "dashboard-address": "127.0.0.1:0",
    }
    module = "dask_cuda.cli" if on_gpu else "distributed.cli.dask_worker"
    command = [request.python, "-P", "-m", "eigenwatch.cluster.worker", versions(), module]
    command += [scheduler, "--no-dashboard"]
    command += [f"--{option}={value}" for option, value in options.items() if value is not None]
    exports = " ".join(f"{variable}={value}" for variable, value in ENVIRONMENT.items())
    commands = [f"export {exports}", f"exec {shlex.join(command)}"]
    return batch.job_script(cluster.kind, request, job_name(resource), commands, gpu=on_gpu)


def job_name(resource: str) -> str:
    return f"eigenwatch-{resource.lower()}"

"""Pools of worker jobs under one scheduler: kept at their size, and watched for failure.

dask-jobqueue's own clusters have one pool, replace no lost job unless they adapt, and say nothing
when a job dies at its start.
"""

import re
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eigenwatch.cluster import batch
from eigenwatch.cluster.config import ClusterFile, PoolRequest
from eigenwatch.cluster.graph import CPU
from eigenwatch.cluster.run_folder import RunFolder
from eigenwatch.cluster.worker_jobs import job_name, pool_requests, worker_script
from eigenwatch.errors import InputError

_TENDING_SECONDS = 0.5
_POLL_SECONDS = (1.0, 30.0)  # the queue is asked less and less often, for its controller's sake
_IDLE_SECONDS = 60.0
_FAILURES_IN_A_ROW = 3
# Slurm's reasons for waiting that no amount of waiting cures.
_HOPELESS = re.compile(r"Partition(Time|Node)Limit|PartitionConfig|BadConstr|Invalid|Max\w+PerJob")
# Refusals that come from a busy queue or controller, and pass.
_PASSING = re.compile(
    r"(?i)Max\w*Submit|submit limit|too many|would exceed|maximum number|job limit|threshold|"
    r"temporar|try again|timed? ?out|unable to contact|connection (refused|reset)|cannot connect"
)
_RETRY_SECONDS = (0.5, 60.0)  # after a refusal; it doubles with each one


@dataclass
class _Job:
    id: batch.JobId
    name: str
    log: Path
    state: str = "queued"
    workers: list[str] = field(default_factory=list)
    has_worked: bool = False
    last_busy: float = field(default_factory=time.monotonic)


@dataclass
class _Pool:
    resource: str
    request: PoolRequest
    jobs: list[_Job] = field(default_factory=list)
    has_worked: bool = False
    failures: int = 0
    empty_since: float | None = None
    refusals: int = 0
    first_refusal: float = 0.0
    next_submission: float = 0.0


class JobPools:
    """Nothing runs in the background: whoever waits for the cluster calls `tend` meanwhile."""

    def __init__(self, cluster: ClusterFile, client: Any, folder: RunFolder) -> None:
        self._cluster, self._client, self._folder = cluster, client, folder
        self._pools = {key: _Pool(key, each) for key, each in pool_requests(cluster).items()}
        self._job_of_worker: dict[str, _Job] = {}
        self._submitted = 0
        self._next_tending = self._next_poll = 0.0
        self._poll_seconds = _POLL_SECONDS[0]

    def __contains__(self, resource: str) -> bool:
        return resource in self._pools

    @property
    def n_threads(self) -> int:
        """At full size, for planning before any job has started."""
        request = self._pools.get(CPU, next(iter(self._pools.values()))).request
        return request.jobs * (request.cores if CPU in self else 1)

    def has_jobs(self, resource: str) -> bool:
        return resource in self and bool(self._pools[resource].jobs)

    def wait_for(self, resource: str) -> None:
        """Until that pool has a worker."""
        while not any(job.workers for job in self._pools[resource].jobs):
            self.tend(resource)
            time.sleep(_TENDING_SECONDS / 4)

    def tend(self, needed: str, note: Callable[[str], None] = lambda _: None) -> None:
        """Fit the pools to the work, which is for the pool `needed`. Raise if that cannot start."""
        if time.monotonic() < self._next_tending:
            return
        needed = needed if needed in self else next(iter(self._pools))
        self._see_workers()
        self._see_queue()
        for pool in self._pools.values():
            self._resize(pool, pool.resource == needed, note)
            self._check_waiting(pool, pool.resource == needed)
        self._next_tending = time.monotonic() + _TENDING_SECONDS

    def about_worker(self, address: str) -> str:
        """The job that a worker belongs or belonged to, and the end of its log."""
        self._see_workers()
        job = self._job_of_worker.get(address)
        return f"that was job {job.id}, and {batch.log_ending(job.log)}" if job else ""

    def _see_workers(self) -> None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        of_job: dict[str, list[str]] = {}
        for address, each in workers.items():
            of_job.setdefault(str(each["name"]).partition("-")[0], []).append(address)
        for pool in self._pools.values():
            for job in pool.jobs:
                job.workers = of_job.get(job.name, [])
                self._job_of_worker.update(dict.fromkeys(job.workers, job))
                if job.workers and not job.has_worked:
                    job.has_worked = pool.has_worked = True
                    pool.failures = 0
                tasks = (workers[each]["metrics"].get("task_counts", {}) for each in job.workers)
                if not job.workers or any(counts.get("executing") for counts in tasks):
                    job.last_busy = time.monotonic()

    def _see_queue(self) -> None:
        """Forget the jobs that have ended, so that they are replaced."""
        silent = [(p, job) for p in self._pools.values() for job in p.jobs if not job.workers]
        if not silent or time.monotonic() < self._next_poll:
            return
        self._poll_seconds = min(1.2 * self._poll_seconds, _POLL_SECONDS[1])
        self._next_poll = time.monotonic() + self._poll_seconds
        try:
            sites = {job.id.site for _, job in silent}
            queued = {site: batch.queued_jobs(self._cluster.kind, site) for site in sites}
        except InputError:  # a busy controller is no reason to give up a run
            return
        for pool, job in silent:
            if found := queued[job.id.site].get(job.id):
                job.state = found.detail
            else:
                self._ended(pool, job)

    def _ended(self, pool: _Pool, job: _Job) -> None:
        self._forget(pool, job)
        pool.failures += not job.has_worked
        # A bad node among good ones is survived; a script that has never worked gets no second try.
        too_many = pool.failures >= _FAILURES_IN_A_ROW and not any(j.workers for j in pool.jobs)
        if too_many or not (pool.has_worked or pool.jobs):
            raise InputError(
                f"{self._cluster.path}: job {job.id} ended before its worker started, and "
                f"{batch.log_ending(job.log)}; check python, prologue and host or interface"
            )

    def _check_waiting(self, pool: _Pool, needed: bool) -> None:
        if not needed or not pool.jobs or any(job.workers for job in pool.jobs):
            pool.empty_since = None
            return
        pool.empty_since = pool.empty_since or time.monotonic()
        job, limit = pool.jobs[0], self._cluster.start_timeout
        if _HOPELESS.search(job.state):
            raise InputError(
                f"{self._cluster.path}: job {job.id} can never start ({job.state}); "
                "ask for less, or for another queue or account"
            )
        if time.monotonic() - pool.empty_since > limit:
            log = f", and {batch.log_ending(job.log)}" if job.log.exists() else ""
            raise InputError(
                f"{self._cluster.path}: no worker has started in {limit} s; job {job.id} is "
                f"{job.state}{log}; raise start_timeout, or ask for less or for another queue"
            )

    def _resize(self, pool: _Pool, needed: bool, note: Callable[[str], None]) -> None:
        wanted = self._wanted_jobs(pool, needed)
        # While jobs keep failing, those that work carry on alone.
        tolerated = _FAILURES_IN_A_ROW if pool.has_worked else 1
        while len(pool.jobs) < wanted and (pool.failures < tolerated or not pool.jobs):
            if time.monotonic() < pool.next_submission:
                break
            try:
                # In a thread that an interruption waits for, so that no job goes unrecorded.
                with ThreadPoolExecutor(1) as thread:
                    thread.submit(self._submit, pool).result()
                pool.refusals = 0
            except InputError as refusal:
                self._refused(pool, refusal, note)
        long_ago = time.monotonic() - _IDLE_SECONDS
        spare = [job for job in pool.jobs if not job.workers or job.last_busy < long_ago]
        spare.sort(key=lambda job: bool(job.workers))
        if pool.request.min_jobs is None or (needed and not any(j.workers for j in pool.jobs)):
            return
        for job in spare[: max(len(pool.jobs) - wanted, 0)]:
            # Retiring hands a worker's results to the others, and is refused if there are none.
            if job.workers and len(self._client.retire_workers(job.workers)) < len(job.workers):
                continue
            with suppress(InputError):  # it has ended by itself
                batch.cancel_job(self._cluster.kind, job.id)
            self._forget(pool, job)

    def _refused(self, pool: _Pool, refusal: InputError, note: Callable[[str], None]) -> None:
        """A run that has a job goes on, and asks again later. One without waits for a while."""
        now = time.monotonic()
        if not pool.refusals or pool.jobs:
            pool.first_refusal = now
        pool.refusals += 1
        passing = pool.has_worked or _PASSING.search(
            str(refusal).removeprefix(str(self._cluster.path))
        )
        waited = now - pool.first_refusal > self._cluster.start_timeout
        if not pool.jobs and (waited or (not passing and pool.refusals >= _FAILURES_IN_A_ROW)):
            raise refusal
        if pool.refusals == 1 and (pool.jobs or passing):
            note(f"warning: {str(refusal).rpartition('; ')[0]}; the job is offered again later")
        first, longest = _RETRY_SECONDS
        pool.next_submission = now + min(first * 2 ** min(pool.refusals - 1, 20), longest)

    def _wanted_jobs(self, pool: _Pool, needed: bool) -> int:
        """A pool is first started by work for it: `identify` never holds a GPU."""
        request = pool.request
        if not needed:
            fewest = request.jobs if request.min_jobs is None else request.min_jobs
            return min(fewest, len(pool.jobs))
        if request.min_jobs is None:
            return request.jobs
        n_workers = self._client.sync(self._client.scheduler.adaptive_target)
        n_jobs = -(-n_workers // (request.cores if pool.resource == CPU else 1))
        return int(min(max(n_jobs, request.min_jobs, 1), request.jobs))

    def _submit(self, pool: _Pool) -> None:
        cluster, name = self._cluster, f"{pool.resource.lower()}{self._submitted}"
        self._submitted += 1
        address = self._client.scheduler.address
        job_id = batch.submit_script(
            cluster, worker_script(cluster, pool.resource, address, self._folder.path, name)
        )
        pool.jobs.append(
            _Job(job_id, name, batch.log_path(cluster, job_name(pool.resource), job_id))
        )
        self._record_jobs()
        self._poll_seconds = _POLL_SECONDS[0]
        self._next_poll = time.monotonic() + self._poll_seconds

    def _forget(self, pool: _Pool, job: _Job) -> None:
        pool.jobs.remove(job)
        self._record_jobs()

    def _record_jobs(self) -> None:
        self._folder.cancel_at_end(job.id for pool in self._pools.values() for job in pool.jobs)

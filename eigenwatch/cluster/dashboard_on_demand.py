"""Start Dask's dashboard at its first visit: importing Bokeh takes longer than many a run."""

from typing import Any

from tornado import web


class _DashboardOnDemand(web.Application):
    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        self._waiting = [scheduler]

    def find_handler(self, request: Any, **options: Any) -> Any:
        while self._waiting:
            from distributed.dashboard.scheduler import connect

            scheduler = self._waiting.pop()
            # This joins the list of applications that the request is just being passed along.
            connect(scheduler.http_application, scheduler.http_server, scheduler)
        return None


def with_dashboard(cluster: Any) -> Any:
    """For a cluster whose scheduler is in this process, and was started without one."""
    cluster.scheduler.http_application.add_application(_DashboardOnDemand(cluster.scheduler))
    return cluster

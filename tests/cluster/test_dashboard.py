import os
import threading
from concurrent.futures import ThreadPoolExecutor

import eigenwatch as ew
from eigenwatch.cluster.dashboard import dashboard_notes
from eigenwatch.cluster.runner import connect
from eigenwatch.workflows.identification import graph as mode_graph
from eigenwatch.workflows.simulation.bridge_demo import demo_campaign
from tests.report.conftest import window  # noqa: F401

# Bokeh draws on a canvas, so the names are read from the sources of what it has drawn.
SHOWS = """names => {
    const models = window.Bokeh?.documents.flatMap(page => [...page.all_models]) ?? [];
    const shown = models.flatMap(model => model.data?.["show-name"] ?? []);
    return names.every(name => shown.includes(name));
}"""
go_on = threading.Event()


def held_back(*arguments, gather=mode_graph.gather_evidence):
    go_on.wait(120)
    return gather(*arguments)


def test_the_dashboard_shows_the_stages_during_a_run(window, monkeypatch):  # noqa: F811
    monkeypatch.setattr(mode_graph, "gather_evidence", held_back)
    campaign = demo_campaign(samples=16_384)[1]
    context = window.browser.new_context(viewport={"width": 1280, "height": 760})
    with connect(progress=True) as runner, ThreadPoolExecutor(1) as thread, context:
        page = context.new_page()
        page.goto(dashboard_notes(runner.client, remote=False)[0].split()[-1])
        page.wait_for_selector("canvas", timeout=60_000)
        run = thread.submit(ew.identify, campaign, cluster=runner)
        try:
            stages = ["lag-sums", "covariances", "hankel", "poles", "uncertainty"]
            page.wait_for_function(SHOWS, arg=stages, timeout=60_000, polling=500)
            assert not run.done()
            if picture := os.environ.get("EIGENWATCH_DASHBOARD_PICTURE"):
                page.wait_for_timeout(1500)
                page.screenshot(path=picture)
        finally:
            go_on.set()
        assert run.result().sizes["mode"] > 5


def test_the_tunnel_goes_through_the_login_node(monkeypatch):
    monkeypatch.setenv("SLURM_SUBMIT_HOST", "login1")
    with connect() as runner:
        link, tunnel = dashboard_notes(runner.client, remote=True)
    port = link.removesuffix("/status").rpartition(":")[2]
    assert f"ssh -N -L {port}:127.0.0.1:{port} -J " in tunnel
    assert "@login1 " in tunnel

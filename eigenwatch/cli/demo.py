"""`eigenwatch demo`."""

from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.cli.analysis_options import Cluster
from eigenwatch.cli.modes_output import modes_json, print_remarks, print_settings, with_spread
from eigenwatch.cli.monitor import show_summary
from eigenwatch.cli.options import Json, Overwrite
from eigenwatch.cli.output import print_json, print_line, print_note, print_table

STORE_NAME = "campaign.zarr"
_HEADINGS = ("true Hz", "found Hz", "std", "true damping %", "found damping %", "std", "MAC")


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="For the campaign and its results.")
    ] = Path("eigenwatch-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other records.")] = 0,
    monitoring: Annotated[
        bool, typer.Option("--monitoring", help="A monitored year instead.")
    ] = False,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Simulate a Z24-style campaign, store it, identify it and compare with the truth.

    Example:
        eigenwatch demo
    """
    from eigenwatch.catalog.campaigns.store import write_store
    from eigenwatch.workflows.common.output_folder import MODE_FILES, check_folder, write_modes
    from eigenwatch.workflows.identification.identify import identify
    from eigenwatch.workflows.simulation.bridge_demo import against_truth, demo_campaign

    if monitoring:
        _monitored_year(folder / "monitoring", seed, cluster, overwrite=overwrite, json=json)
        return
    check_folder(folder, (STORE_NAME, *MODE_FILES), overwrite=overwrite)
    say = print_note if json else print_line
    say("Simulated data: a three-span bridge in 9 setups, 5 references, 65,536 samples at 100 Hz")
    structure, campaign = demo_campaign(seed=seed)
    stored = write_store(campaign, folder / STORE_NAME, overwrite=overwrite)
    modes = identify(stored, cluster=cluster, progress=True)
    write_modes(modes, folder, overwrite=overwrite)
    truth = against_truth(structure, modes)
    print_remarks(modes)
    if json:
        print_json(modes_json(modes) | {"simulated": True, "truth": truth})
        return
    print_settings(modes)
    rows = []
    for true in truth:
        frequency, damping = ("missed", ""), ("", "")
        if true["mode"]:
            mode = modes.sel(mode=true["mode"])
            frequency = with_spread(float(mode.frequency), float(mode.frequency_std))
            damping = with_spread(100 * float(mode.damping), 100 * float(mode.damping_std), 3)
        given = (f"{true['frequency_hz']:#.5g}", f"{100 * true['damping_ratio']:#.3g}")
        rows.append((given[0], *frequency, given[1], *damping, f"{true['mac']:.4f}"))
    print_table(_HEADINGS, rows)
    print_line(f"Other modes found: {modes.sizes['mode'] - sum(bool(t['mode']) for t in truth)}")
    print_line(f"Open {folder / 'report.html'}; the campaign is in {folder / STORE_NAME}")


def _monitored_year(
    folder: Path, seed: int, cluster: str | None, *, overwrite: bool, json: bool
) -> None:
    from eigenwatch.catalog.storage.atomic import atomic_write
    from eigenwatch.workflows.monitoring.demo import SETTLEMENT, SETTLEMENT_DROP, write_year
    from eigenwatch.workflows.monitoring.history import write_site_report
    from eigenwatch.workflows.monitoring.monitor import monitor

    say = print_note if json else print_line
    with atomic_write(folder, overwrite=overwrite) as staged:
        say(
            "Simulated data: a bridge through a year's seasons, with a record every 6 hours. On "
            f"{SETTLEMENT.item():%Y-%m-%d} a pier settles, and all frequencies fall "
            f"{SETTLEMENT_DROP:.0%}"
        )
        site = folder / write_year(staged, seed=seed).name
    summary = monitor(site, processes=True, cluster=cluster, progress=True)
    write_site_report(site, folder)
    show_summary(summary | {"simulated": True}, json=json)
    say(f"Open {folder / 'report.html'}; the site is described in {site}")


COMMANDS = [demo]

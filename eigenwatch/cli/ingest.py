"""`eigenwatch ingest` and `eigenwatch info`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from eigenwatch.cli.analysis_options import Cluster
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note, print_table


@with_record_options
def ingest(
    sources: Sources,
    records: RecordOptions,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="STORE", help="The new store.")],
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Screen records and store them as one campaign in zarr.

    Example:
        eigenwatch ingest setup_*.csv --references top_x,top_y -o bridge.zarr
    """
    from eigenwatch.catalog.storage.urls import as_url
    from eigenwatch.workflows import ingest as workflow

    progress = _print_progress if sys.stderr.isatty() and not cluster else None
    campaign = workflow.ingest(
        sources,
        output,
        overwrite=overwrite,
        on_setup=progress,
        cluster=cluster,
        progress=True,
        **records,
    )
    description = workflow.describe(campaign)
    place = as_url(output) or str(output)
    if json:
        print_json(description | {"store": place})
    else:
        _print_description(description)
        print_line(f"Stored in {place}")


@with_record_options
def info(sources: Sources, records: RecordOptions, json: Json = False) -> None:
    """Show what a source holds, and what screening found in it.

    Example:
        eigenwatch info setup_1.csv
    """
    from eigenwatch.catalog.campaigns.opening import open_campaign
    from eigenwatch.workflows.ingest import describe

    description = describe(open_campaign(sources, **records))
    if json:
        print_json(description)
    else:
        _print_description(description)


def _print_progress(index: int, count: int, name: str) -> None:
    print_note(f"Reading {name} ({index + 1} of {count})")


def _print_description(description: dict[str, Any]) -> None:
    if description["name"]:
        print_line(f"Campaign {description['name']}")
        print_line()
    for setup in description["setups"]:
        _print_setup(setup)
        print_line()
    if geometry := description["geometry"]:
        print_line("Geometry: " + ", ".join(f"{count} {key}" for key, count in geometry.items()))
    for obstacle in description["obstacles"]:
        print_line(f"Before these setups can be merged: {obstacle}")


def _print_setup(setup: dict[str, Any]) -> None:
    start = f", from {setup['start_time']}" if setup["start_time"] else ""
    print_line(
        f"{setup['name']}: {setup['samples']:,} samples at {setup['rate_hz']:.8g} Hz "
        f"({setup['duration_s']:,.6g} s){start}"
    )
    columns = {
        "column": [str(position) for position in range(len(setup["channels"]))],
        "channel": setup["channels"],
        "unit": setup["units"],
        "quantity": setup["quantities"],
        "node": setup["nodes"],
        "direction": [" ".join(f"{x:+.2f}" for x in each or ()) for each in setup["directions"]],
        "role": ["reference" if name in setup["references"] else "" for name in setup["channels"]],
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    print_table(list(filled), zip(*filled.values(), strict=True), left=range(1, len(filled)))
    for finding in setup["findings"]:
        about = f" in {finding['channel']}" if finding["channel"] else ""
        print_line(f"! {finding['kind']}{about}: {finding['message']}")


COMMANDS = [ingest, info]

"""`eigenwatch baseline`, `detect` and `validate`."""

from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.cli.analysis_options import (
    ALARM_STATUS,
    Cluster,
    FailOnAlarm,
    MaxFrequency,
    MinFrequency,
    ResultFolder,
    ratio,
)
from eigenwatch.cli.damage_output import show_baseline, show_damage, show_validation
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options

Temperatures = Annotated[
    str | None,
    typer.Option(
        metavar="LIST|FILE",
        help="Each record's temperature in °C: comma-separated, or a table of names and values.",
    ),
]
Alpha = Annotated[
    str, typer.Option(metavar="RATIO", help="The share of healthy records that may alarm.")
]


@with_record_options
def baseline(
    sources: Sources,
    records: RecordOptions,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="BASELINE", help="The store to write.")
    ],
    max_frequency: MaxFrequency = None,
    min_frequency: MinFrequency = None,
    temperatures: Temperatures = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Learn the healthy state from one or more records of the same sensors.

    Example:
        eigenwatch baseline healthy/*.csv -o pier.baseline
    """
    from eigenwatch.catalog.campaigns.store import check_replaceable
    from eigenwatch.catalog.results.files import save_result
    from eigenwatch.workflows.detection.baseline import baseline as learn

    check_replaceable(output, overwrite=overwrite)
    limits = {"min_frequency": min_frequency, "max_frequency": max_frequency}
    healthy = learn(
        sources, **limits, temperatures=temperatures, cluster=cluster, progress=True, **records
    )
    save_result(healthy, output, overwrite=overwrite)
    show_baseline(healthy, output, json=json)


@with_record_options
def detect(
    sources: Sources,
    records: RecordOptions,
    baseline: Annotated[
        list[Path],
        typer.Option(metavar="B", help="The healthy state. Of several, the nearest is taken."),
    ],
    alpha: Alpha = "0.01",
    threshold: Annotated[
        str,
        typer.Option(
            metavar="theory|histogram",
            help="How the p-value is found: from the law that the baseline learned, or from the "
            "record's rank among the healthy ones.",
        ),
    ] = "theory",
    temperatures: Temperatures = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A finite-element model to locate damage in."),
    ] = None,
    together: Annotated[
        bool,
        typer.Option("--together", help="Also test all the records as one, for a small change."),
    ] = False,
    output: ResultFolder = None,
    fail_on_alarm: FailOnAlarm = False,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Test each record for a change from the baseline.

    Example:
        eigenwatch detect today/*.csv --baseline pier.baseline -o result
    """
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.detection.detect import detect as test
    from eigenwatch.workflows.reports import files_of, write_report

    if output:
        check_folder(output, files_of("damage"), overwrite=overwrite)
    result = test(
        sources,
        baseline=baseline,
        alpha=ratio(alpha, "--alpha"),
        threshold=threshold,
        temperatures=temperatures,
        model=model,
        together=together,
        cluster=cluster,
        progress=True,
        **records,
    )
    if output:
        write_report(result, output, overwrite=overwrite)
    show_damage(result, output, json=json)
    if fail_on_alarm and (result.alarm.any() or result.get("together_alarm", False)):
        raise typer.Exit(ALARM_STATUS)


@with_record_options
def validate(
    sources: Sources,
    records: RecordOptions,
    modes: Annotated[
        Path, typer.Option(metavar="FILE", help="The folder or JSON of identify, or a table.")
    ],
    alpha: Alpha = "0.01",
    output: ResultFolder = None,
    fail_on_alarm: FailOnAlarm = False,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Say whether given modes fit a record, and which fit better.

    Example:
        eigenwatch validate record.csv --modes modes.csv
    """
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.detection.validate import validate as judge
    from eigenwatch.workflows.reports import files_of, write_report

    if output:
        check_folder(output, files_of("validation"), overwrite=overwrite)
    level = ratio(alpha, "--alpha")
    result = judge(sources, modes=modes, alpha=level, cluster=cluster, progress=True, **records)
    if output:
        write_report(result, output, overwrite=overwrite)
    show_validation(result, output, json=json)
    if fail_on_alarm and not result.fits:
        raise typer.Exit(ALARM_STATUS)


COMMANDS = [baseline, detect, validate]

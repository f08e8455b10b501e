"""`eigenwatch flutter-speed`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigenwatch.cli.analysis_options import (
    Cluster,
    MaxFrequency,
    MinFrequency,
    ResultFolder,
    numbers,
)
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note, print_table

if TYPE_CHECKING:
    import xarray as xr


@with_record_options
def flutter_speed(
    sources: Sources,
    records: RecordOptions,
    speeds: Annotated[
        list[str],
        typer.Option(
            metavar="LIST", help="Each test point's airspeed, or its name in a file of runs."
        ),
    ],
    max_speed: Annotated[
        float | None, typer.Option(metavar="SPEED", help="Leave out the points above it.")
    ] = None,
    min_frequency: MinFrequency = None,
    max_frequency: MaxFrequency = None,
    output: ResultFolder = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Predict the flutter speed from test points at known airspeeds.

    Example:
        eigenwatch flutter-speed p1.csv p2.csv p3.csv p4.csv --speeds 100,140,160,180 -o sweep
    """
    from eigenwatch.catalog.results.flutter_speed import speed_summary
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.flutter import speed
    from eigenwatch.workflows.reports import files_of, write_report

    if output:
        check_folder(output, files_of("flutter speed"), overwrite=overwrite)
    named = len(speeds) == 1 and speeds[0][:1].isalpha()
    result = speed.flutter_speed(
        sources,
        speeds=speeds[0] if named else numbers(speeds, "--speeds"),
        max_speed=max_speed,
        min_frequency=min_frequency,
        max_frequency=max_frequency,
        cluster=cluster,
        **records,
    )
    for warning in result.attrs["warnings"]:
        print_note(f"warning: {warning}")
    if output:
        write_report(result, output, overwrite=overwrite)
        print_note(f"Results and report.html are in {output}")
    summary = speed_summary(result)
    if json:
        print_json(summary)
    else:
        _print_result(result, summary)


def _print_result(result: "xr.Dataset", summary: dict[str, Any]) -> None:
    from eigenwatch.catalog.results.flutter_speed import METHODS
    from eigenwatch.report.flutter_verdicts import speed_in_words

    if summary["supported"]:
        words = speed_in_words(result.flutter_speed, result.flutter_speed_interval)
        print_line(f"Flutter speed: {words}")
    else:
        print_line("Flutter speed: the points do not yet support a prediction")
    for name in METHODS:
        own = result.sel(criterion=name)
        modes = " and ".join(map(str, summary["methods"][name]["modes"]))
        if doubt := own.method_doubt.item():
            print_line(f"  by the {name}: none, for {doubt}")
        else:
            words = speed_in_words(own.method_speed, own.method_interval)
            print_line(f"  by the {name} of mode {modes}: {words}")
    rows: list[tuple[object, ...]] = []
    for point in summary["points"]:
        about = (point["name"], f"{point['speed']:g}", point["response"])
        rows += [
            (
                *about,
                mode["mode"],
                f"{mode['frequency_hz']:.4g} ± {mode['frequency_std_hz']:.2g}",
                f"{100 * mode['damping_ratio']:.2f} ± {100 * mode['damping_std']:.2f}",
            )
            for mode in point["modes"]
        ] or [(*about, "–", "–", "–")]
    print_line()
    headings = ("Point", "Speed", "Response", "Mode", "Frequency (Hz)", "Damping (%)")
    print_table(headings, rows, left=(0, 2))

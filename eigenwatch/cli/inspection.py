"""`eigenwatch inspect`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigenwatch.cli.analysis_options import Cluster, ResultFolder
from eigenwatch.cli.modes_output import print_remarks
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note, print_table

if TYPE_CHECKING:
    import xarray as xr


@with_record_options
def inspect(
    sources: Sources,
    records: RecordOptions,
    output: ResultFolder = None,
    coherence_with: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The channel that coherences refer to; by default a reference."
        ),
    ] = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Report the records' time histories, spectra, coherence and spectrogram.

    Example:
        eigenwatch inspect setup_1.csv -o seen
    """
    from eigenwatch.report.pages.inspection import channel_table
    from eigenwatch.report.pages.inspection_charts import one_setup
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.inspection import inspect as workflow
    from eigenwatch.workflows.reports import files_of, write_report

    if output:
        check_folder(output, files_of("inspection"), overwrite=overwrite)
    result = workflow.inspect(
        sources, coherence_with=coherence_with, cluster=cluster, progress=True, **records
    )
    if output:
        write_report(result, output, overwrite=overwrite)
    print_remarks(result)
    parts = [one_setup(result, name) for name in result.setup.values]
    if json:
        about = {key: result.attrs[key] for key in ("settings", "warnings", "findings")}
        print_json({"setups": [_setup_json(part) for part in parts]} | about)
    for part in () if json else parts:
        table = channel_table(part)
        print_line(
            f"{part.setup.item()}: {float(part.duration):,.6g} s at {float(part.rate_hz):.8g} Hz"
        )
        print_table([each.lower() for each in table.headings], table.rows, left=(0, 1))
        print_line()
    print_note(
        f"Results and report.html are in {output}"
        if output
        else "Add -o DIR to get the report with its plots."
    )


def _setup_json(part: "xr.Dataset") -> dict[str, Any]:
    columns = {
        "name": part.channel,
        "unit": part.unit,
        "mean": part["mean"],
        "std": part["std"],
        "missing": part.missing,
    }
    rows = zip(*(each.values for each in columns.values()), strict=True)
    return {
        "name": part.setup.item(),
        "rate_hz": float(part.rate_hz),
        "duration_s": float(part.duration),
        "coherence_with": part.coherence_with.item(),
        "channels": [dict(zip(columns, row, strict=True)) for row in rows],
    }


COMMANDS = [inspect]

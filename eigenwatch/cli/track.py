"""`eigenwatch track`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigenwatch.cli.analysis_options import Cluster, ResultFolder, numbers
from eigenwatch.cli.modes_output import print_remarks, with_spread
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note, print_table

if TYPE_CHECKING:
    import xarray as xr

_STATISTICS = ("mean", "std", "low", "high")


def _count(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="N", help=text)


@with_record_options
def track(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE",
            help="Record files, a store or a manifest; each record is tracked by itself.",
        ),
    ],
    model: Annotated[
        Path,
        typer.Option(
            "--model", metavar="MODEL.toml", help="The model, or the folder of `identify -o`."
        ),
    ],
    records: RecordOptions,
    output: ResultFolder = None,
    filter: Annotated[
        str, typer.Option(metavar="NAME", help="decoupled, joint, plain or convolution.")
    ] = "decoupled",
    inputs: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Channels that measure the excitation, or 'none'; by default recognised.",
        ),
    ] = None,
    particles: Annotated[
        int | None, _count("Per bank: 2,000, or 8,000 without Kalman filters.")
    ] = None,
    seeds: Annotated[int, _count("Independent runs to pool.")] = 1,
    seed: Annotated[int, _count("What the random numbers derive from.")] = 0,
    bandwidths: Annotated[
        str | None,
        typer.Option(
            metavar="C,C,C", help="Convolution kernels' factors: parameters, state, observation."
        ),
    ] = None,
    shrink: Annotated[bool, typer.Option(help="Keep the convolution filter's variance.")] = True,
    decimation: Annotated[int | None, _count("Keep every N-th sample, after filtering.")] = None,
    segment: Annotated[int | None, _count("Samples per task and checkpoint.")] = None,
    checkpoints: Annotated[
        Path | None,
        typer.Option(
            "--checkpoints",
            "--keep-stages",
            metavar="DIR",
            help="Keep finished segments here, and resume from them.",
        ),
    ] = None,
    device: Annotated[
        str, typer.Option(metavar="auto|cpu|gpu", help="Where the filters run.")
    ] = "auto",
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Follow stiffnesses and dampings, or modes, through records with particle filters.

    Example:
        eigenwatch track quake.csv --model building.toml -o tracked
    """
    from eigenwatch.catalog.results.tracks import by_record
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.tracking import track as workflow

    if output:
        check_folder(output, workflow.TRACK_FILES, overwrite=overwrite)
    result = workflow.track(
        sources,
        model,
        filter=filter.lower(),
        particles=particles,
        seeds=seeds,
        seed=seed,
        inputs=inputs,
        bandwidths=None if bandwidths is None else numbers([bandwidths], "--bandwidths"),
        shrink=shrink,
        decimation=decimation,
        segment=segment,
        checkpoints=checkpoints,
        device=device.lower(),
        cluster=cluster,
        progress=True,
        **records,
    )
    if output:
        workflow.write_track(result, output, overwrite=overwrite)
    parts = by_record(result)
    for entry, _ in parts:
        columns = "; ".join(f"{name} as {role}" for name, role in entry["columns"].items())
        unknown = "" if entry["excitation_measured"] else "; the excitation as not measured"
        print_note(f"note: {entry['name']}: took {columns}{unknown}")
    print_remarks(result)
    if json:
        series = [_series(part) for _, part in parts]
        # One record's series stand at the top alone: there is no need to print them twice.
        entries = [
            entry | (each if series[1:] else {})
            for (entry, _), each in zip(parts, series, strict=True)
        ]
        about = {key: result.attrs[key] for key in ("settings", "warnings", "findings")}
        print_json(series[0] | {"records": entries} | about)
    else:
        for entry, part in parts:
            _print_record(entry, part)
    if output:
        print_note(f"Results and report.html are in {output}")


def _series(part: "xr.Dataset") -> dict[str, Any]:
    statistics = {
        name: {key: part[key].values[:, k] for key in _STATISTICS}
        for k, name in enumerate(part.parameter.values)
    }
    return {
        "time_s": part.time.values,
        "parameters": {name: statistics.pop(name) for name in part.attrs["start"]},
        "intensities": statistics,
        "modes": [
            {"frequency_hz": frequency, "damping_ratio": damping}
            for frequency, damping in zip(
                part.frequency.values.T, part.damping.values.T, strict=True
            )
        ],
        "effective_size": part.effective_size.values,
        "sample_log_likelihood": part.log_likelihood.values,
        "collapsed": part.collapsed.values,
        "missing": part.missing.values,
    }


def _print_record(entry: dict[str, Any], part: "xr.Dataset") -> None:
    settings, last = part.attrs["settings"], part.isel(time=-1)
    print_line(
        f"{entry['name']}: {part.sizes['time']:,} samples at {entry['rate_hz']:g} Hz; "
        f"{settings['filter']} filter, {settings['seeds']} × {settings['particles']:,} particles "
        f"on the {settings['device'].upper()}; log-likelihood {entry['log_likelihood']:,.1f}"
    )
    noises = ", ".join(f"{std:.3g}" for std in entry["sensor_noise"].values())
    kernels = ",".join(f"{factor:g}" for factor in entry["bandwidths"] or ())
    print_line(
        f"Sensor noise {noises}; noise floor {100 * entry['noise_floor']:g} %"
        + (f"; bandwidths {kernels}" if kernels else "")
    )
    print_line()
    rows = []
    for name, start in part.attrs["start"].items():
        mean, std = (float(last[key].sel(parameter=name)) for key in ("mean", "std"))
        end = ("collapsed", "-") if last.collapsed else with_spread(mean, std)
        rows.append((name, f"{start:.5g}", *end, f"{100 * entry['steps'][name]:.2g}"))
    headings = ("parameter", "given", f"at {float(last.time):.5g} s", "std", "step %")
    print_table(headings, rows, left=[0])
    print_line()


COMMANDS = [track]

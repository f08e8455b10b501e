"""This module is the command `eigenwatch track`."""

import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from eigenwatch.cli.analysis_options import Cluster, ResultFolder, numbers
from eigenwatch.cli.modes_output import print_remarks, with_spread
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note, print_table, printable

if TYPE_CHECKING:
    import xarray as xr

_STATISTICS = ("mean", "std", "low", "high")
_LIVE_VARIABLES = ("mean", "std", "frequency", "damping", "missing", "unexplained")


def _count(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="N", help=text)


@with_record_options
def track(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE",
            help="Record files, a store or a manifest, or - for rows on standard input.",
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
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With -: go on from this state, and save it at the end."),
    ] = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Follow stiffnesses and dampings, or modes, through records with particle filters.

    Example:
        eigenwatch track quake.csv --model building.toml -o tracked
    """
    from eigenwatch.errors import InputError
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.tracking import track as workflow

    if output:
        check_folder(output, workflow.TRACK_FILES, overwrite=overwrite)
    settings: dict[str, Any] = {
        "filter": filter.lower(),
        "particles": particles,
        "seed": seed,
        "bandwidths": None if bandwidths is None else numbers([bandwidths], "--bandwidths"),
        "shrink": shrink,
        "decimation": decimation,
    }
    of_files: dict[str, Any] = {
        "seeds": seeds,
        "segment": segment,
        "checkpoints": checkpoints,
        "device": device.lower(),
        "cluster": cluster,
    }
    live = [str(source) for source in sources] == ["-"]
    if live:
        from eigenwatch.workflows.tracking.pipe import PipeRun

        usual = {"seeds": (1,), "device": ("auto", "cpu")}
        for name, value in of_files.items():
            if value not in usual.get(name, (None,)):
                raise InputError(f"--{name} does not apply to standard input; leave it out")
        if state:
            check_folder(state.parent, (), overwrite=False)
        listener = _LiveOutput(rows=not json)
        run = PipeRun(model, settings, records, inputs, state, listener, keep=bool(output or json))
        result = run.follow(cast(Any, sys.stdin.buffer))
    elif state:
        raise InputError("--state follows standard input; give - as the source, or leave it out")
    else:
        result = workflow.track(
            sources, model, inputs=inputs, progress=True, **settings, **of_files, **records
        )
    if result is None:
        return
    if output:
        workflow.write_track(result, output, overwrite=overwrite)
    _show(result, json=json, table=not live)
    if output:
        print_note(f"Results and report.html are in {output}")


class _LiveOutput:
    """Warnings as they arise and, if `rows` is set, a CSV row for each estimate."""

    def __init__(self, *, rows: bool) -> None:
        self.rows, self.headed = rows, False

    def __call__(self, part: "xr.Dataset") -> None:
        for warning in part.attrs["warnings"]:
            print_note(f"warning: {warning}")
        if not self.rows or not part.sizes["time"]:
            return
        from eigenwatch.catalog.results.tracks import track_columns

        columns = track_columns(part, _LIVE_VARIABLES)
        if not self.headed:
            csv.writer(sys.stdout, lineterminator="\n").writerow(map(printable, columns))
            self.headed = True
        for time, *values in zip(*columns.values(), strict=True):
            print_line(",".join([f"{time:.12g}", *(f"{float(each):.7g}" for each in values)]))
        sys.stdout.flush()


def _show(result: "xr.Dataset", *, json: bool, table: bool) -> None:
    from eigenwatch.catalog.results.tracks import by_record

    print_remarks(result)
    parts = by_record(result)
    for entry, _ in parts:
        columns = "; ".join(f"{name} as {role}" for name, role in entry["columns"].items())
        unknown = "" if entry["excitation_measured"] else "; the excitation as not measured"
        print_note(f"note: {entry['name']}: took {columns}{unknown}")
    if json:
        series = [_series(part) for _, part in parts]
        # One record's series stand at the top alone: there is no need to print them twice.
        entries = [
            entry | (each if series[1:] else {})
            for (entry, _), each in zip(parts, series, strict=True)
        ]
        verdict = {key: result.attrs[key] for key in ("explained", "warnings")}
        about = {key: result.attrs[key] for key in ("settings", "findings")}
        print_json(verdict | series[0] | {"records": entries} | about)
    elif table:
        for entry, part in parts:
            _print_record(entry, part)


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
            {
                "frequency_hz": part.frequency.values[:, k],
                "damping_ratio": part.damping.values[:, k],
                "window_frequency_hz": part.window_frequency.values[:, k],
            }
            for k in range(part.sizes["mode"])
        ],
        "effective_size": part.effective_size.values,
        "sample_log_likelihood": part.log_likelihood.values,
        "collapsed": part.collapsed.values,
        "missing": part.missing.values,
        "unexplained": part.unexplained.values,
    }


def _print_record(entry: dict[str, Any], part: "xr.Dataset") -> None:
    settings, last = part.attrs["settings"], part.isel(time=-1)
    if entry["unexplained_stretches"]:
        share = float(part.unexplained.mean())
        print_line(f"{entry['name']}: THE MODEL DOES NOT EXPLAIN {share:.0%} OF THE RECORD")
    print_line(
        f"{entry['name']}: {part.sizes['time']:,} samples at {entry['rate_hz']:g} Hz; "
        f"{settings['filter']} filter, {settings['seeds']} × {settings['particles']:,} particles "
        f"on the {settings['device'].upper()}; log-likelihood {entry['log_likelihood']:,.1f}"
    )
    noises = ", ".join(f"{std:.3g}" for std in entry["sensor_noise"].values())
    begin, finish = entry["calibration_s"]
    kernels = ",".join(f"{factor:g}" for factor in entry["bandwidths"] or ())
    print_line(
        f"Calibrated from {begin:.4g} to {finish:.4g} s: sensor noise {noises}; "
        f"model error up to {100 * max(entry['model_error'].values()):.2g} %; "
        f"noise floor {100 * entry['noise_floor']:g} %"
        + (f"; bandwidths {kernels}" if kernels else "")
    )
    if left_out := ", ".join(f"{each:.4g}" for each in entry["left_out_modes_hz"]):
        print_line(f"Modes outside the model, which are allowed for: {left_out} Hz")
    print_line()
    rows = []
    for name, start in part.attrs["start"].items():
        mean, std = (float(last[key].sel(parameter=name)) for key in ("mean", "std"))
        ratio = part.attrs["model"] == "modal" and name.startswith("d")
        label, factor = (f"{name} %", 100) if ratio else (name, 1)
        end = ("collapsed", "-") if last.collapsed else with_spread(factor * mean, factor * std)
        rows.append((label, f"{factor * start:.5g}", *end, f"{100 * entry['steps'][name]:.2g}"))
    headings = ("parameter", "given", f"at {float(last.time):.5g} s", "std", "step %")
    print_table(headings, rows, left=[0])
    print_line()


COMMANDS = [track]

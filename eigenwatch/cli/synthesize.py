"""`eigenwatch synthesize`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eigenwatch.cli.analysis_options import Cluster, ResultFolder
from eigenwatch.cli.modes_output import print_remarks
from eigenwatch.cli.options import Json, Overwrite, RecordOptions, Sources, with_record_options
from eigenwatch.cli.output import print_json, print_line, print_note, print_table
from eigenwatch.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_COMPONENT_KEYS = {
    "frequency_hz": "frequency",
    "amplitude": "amplitude",
    "frequency_std_hz": "frequency_std",
    "amplitude_std": "amplitude_std",
    "phase": "phase",
    "mean_frequency_hz": "mean_frequency",
    "decay_rate_per_s": "decay_rate",
    "decay_rate_std_per_s": "decay_rate_std",
    "damping_ratio": "damping",
    "damping_std": "damping_std",
}
_PREDICTION_NAME = "predictions"


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text)


@with_record_options
def synthesize(
    sources: Sources,
    records: RecordOptions,
    sinusoids: Annotated[str | None, _option("M|auto", "Modulated sinusoids.")] = None,
    exponentials: Annotated[str | None, _option("M|auto", "Decays, driven by --inputs.")] = None,
    polynomial: Annotated[int | None, _option("DEGREE", "A polynomial trend.")] = None,
    harmonic: Annotated[
        bool, typer.Option("--harmonic", help="The sinusoids are multiples of one frequency.")
    ] = False,
    model: Annotated[
        Path | None,
        _option("FILE", "A TOML file, or the folder of an earlier run to try on these inputs."),
    ] = None,
    inputs: Annotated[str | None, _option("NAME", "The channel that drives the model.")] = None,
    min_frequency: Annotated[float | None, _option("HZ", "The lowest sinusoid wanted.")] = None,
    max_frequency: Annotated[float | None, _option("HZ", "The highest sinusoid wanted.")] = None,
    decimation: Annotated[
        int | None, _option("N", "Keep every N-th sample. By default chosen from the data.")
    ] = None,
    output: ResultFolder = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit compact models with Kalman filters that start themselves.

    Example:
        eigenwatch synthesize rotor.csv --sinusoids 2 -o rotor
    """
    from eigenwatch.catalog.storage.urls import as_url
    from eigenwatch.workflows.common.output_folder import check_folder
    from eigenwatch.workflows.synthesis import synthesize as workflow

    terms: dict[str, Any] = {
        "sinusoids": _count(sinusoids, "--sinusoids"),
        "exponentials": _count(exponentials, "--exponentials"),
        "polynomial": polynomial,
        "harmonic": harmonic or None,
        "min_frequency": min_frequency,
        "max_frequency": max_frequency,
        "decimation": decimation,
    }
    terms = {name: value for name, value in terms.items() if value is not None}
    common: dict[str, Any] = {"inputs": inputs, "cluster": cluster, "progress": True, **records}
    if model and (model.is_dir() or (as_url(model) and model.suffix != ".toml")):
        if terms:
            option = next(iter(terms)).replace("_", "-")
            raise InputError(f"{model}: a saved model is run as it is; leave out --{option}")
        return _predict(sources, model, common, output, overwrite=overwrite, json=json)
    if output:
        check_folder(output, workflow.SYNTHESIS_FILES, overwrite=overwrite)
    models = workflow.synthesize(sources, model, **terms, **common)
    if output:
        workflow.write_compact_models(models, output, overwrite=overwrite)
    for each in models:
        print_remarks(each)
        if not json:
            _print_model(each)
    if json:
        _print_all([_model_json(each) for each in models], "models")
    if output:
        print_note(f"Results and report.html are in {output}")
    return None


def _count(text: str | None, option: str) -> int | str | None:
    if text is None or text.lower() == "auto":
        return text and "auto"
    if not text.isdecimal() or not int(text):
        raise InputError(f"{option} is {text!r}; give a number from 1 up, or auto")
    return int(text)


def _print_all(entries: list[dict[str, Any]], key: str) -> None:
    """The first stands at the top; the list is there only if there are others."""
    print_json(entries[0] | ({key: entries} if entries[1:] else {}))


def _by_channel(values: "xr.DataArray") -> dict[str, Any]:
    return dict(zip(values.channel.values, values.values.T, strict=True))


def _model_json(model: "xr.Dataset") -> dict[str, Any]:
    columns = model.parameter, model.value, model.value_std, model.identifiable
    parameters = {
        name: {"value": value, "std": std, "identifiable": known}
        for name, value, std, known in zip(*(each.values for each in columns), strict=True)
    }
    content = {
        "time_s": model.time.values,
        "components": [
            {key: model[name].values[..., k] for key, name in _COMPONENT_KEYS.items()}
            for k in range(model.sizes.get("component", 0))
        ],
        "exponentials": [
            {
                "rate_per_s": parameters[f"rate_{k}"]["value"],
                "time_constant_s": 1 / parameters[f"rate_{k}"]["value"],
                "initial": parameters[f"initial_{k}"]["value"],
                "gain": parameters.get(f"gain_{k}", {}).get("value"),
            }
            for k in range(1, model.sizes.get("exponential", 0) + 1)
        ],
        "parameters": parameters,
        "channels": model.channel.values,
        "fitted": _by_channel(model.fitted),
        "noise_std": _by_channel(model.noise_std),
    }
    if "rate" in model:
        pairs = zip(model.rate.values.T, model.rate_std.values.T, strict=True)
        content["rates"] = [{"rate_per_s": rate, "std": std} for rate, std in pairs]
    about = ("record", "model", "inputs", "log_likelihood", "settings", "warnings", "findings")
    return content | {key: model.attrs[key] for key in about}


def _print_model(model: "xr.Dataset") -> None:
    from eigenwatch.report.pages import synthesis_tables as tables

    print_line(tables.title(model))
    print_line(", ".join(f"{name} {value}" for name, value in tables.settings(model).items()))
    for table in (tables.sinusoid_table(model), tables.parameter_table(model)):
        if table.rows:
            print_line()
            left = [k for k, heading in enumerate(table.headings) if heading in table.words]
            print_table(table.headings, table.rows, left=left)
    if model.attrs["model"] == "grey_box":
        print_line(tables.GREY_BOX_NOTE)
    print_line()


def _predict(
    sources: list[Path],
    saved: Path,
    common: dict[str, Any],
    output: Path | None,
    *,
    overwrite: bool,
    json: bool,
) -> None:
    from functools import partial

    from eigenwatch.catalog.results.compact_models import load_compact_models, save_models
    from eigenwatch.report.pages.synthesis import prediction_page
    from eigenwatch.report.pages.synthesis_tables import error_table, relative_errors
    from eigenwatch.workflows.common.output_folder import REPORT_NAME, check_folder, write_files
    from eigenwatch.workflows.synthesis.predict import predict_records

    if output:
        check_folder(output, (_PREDICTION_NAME, REPORT_NAME), overwrite=overwrite)
    results = predict_records(sources, load_compact_models(saved), **common)
    if output:
        files: dict[str, Any] = {_PREDICTION_NAME: partial(save_models, results)}
        write_files(output, files | {REPORT_NAME: prediction_page(results)}, overwrite=overwrite)
        print_note(f"Results and report.html are in {output}")
    if json:
        entries = [
            {"record": each.attrs["record"], "time_s": each.time.values}
            | {key: _by_channel(each[key]) for key in ("response", "response_std")}
            | {"relative_error": relative_errors(each)}
            for each in results
        ]
        _print_all(entries, "predictions")
    else:
        table = error_table(results)
        print_table(table.headings, table.rows, left=(0, 1))


COMMANDS = [synthesize]

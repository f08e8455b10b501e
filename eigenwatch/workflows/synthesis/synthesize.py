"""Synthesise compact models: one task for each channel, or for each record of a grey box."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.compact_models import (
    COMPACT_FORMAT,
    MODELS_NAME,
    VARIABLES,
    read_request,
    save_models,
)
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.signal.decimation import USABLE_BAND, decimated_length
from eigenwatch.tasks.synthesis.compose import FEWEST_SAMPLES, Continuation, synthesize_series
from eigenwatch.tasks.synthesis.equations import synthesize_equation
from eigenwatch.tasks.synthesis.grey_box import synthesize_grey_box
from eigenwatch.tasks.synthesis.results import Synthesis
from eigenwatch.tasks.synthesis.sampling import (
    decimate_gappy,
    decimated_rows,
    factor_for,
    spare_factors,
)
from eigenwatch.tasks.synthesis.terms import Count, Equation, GreyBox, Terms
from eigenwatch.text.names import listed, quoted
from eigenwatch.workflows.common.output_folder import REPORT_NAME, check_folder, write_files
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import Rows, SetupRows
from eigenwatch.workflows.synthesis.records import held, load_decimated, open_driven, whole_columns

SYNTHESIS_FILES = (MODELS_NAME, REPORT_NAME)
Model = Terms | GreyBox | Equation
_KINDS = {Terms: "series", GreyBox: "grey_box", Equation: "equation"}


@dataclass(frozen=True)
class _FitTask:
    """`rows` holds the `outputs`, then the inputs."""

    rows: Rows
    outputs: list[Channel]
    rate_hz: float
    decimation: int | None


@reads_on_cluster
def synthesize(
    source: Source,
    model: GreyBox | Equation | str | os.PathLike[str] | None = None,
    *,
    sinusoids: Count = 0,
    exponentials: Count = 0,
    polynomial: int | None = None,
    harmonic: bool = False,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    inputs: Selection | None = None,
    decimation: int | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> list[xr.Dataset]:
    """Explain each signal by a few elementary terms, or by a small differential equation.

    Starting values and noise levels come from the data.

    Parameters
    ----------
    source, **options
        The records, as `open` takes them.
    model
        A `GreyBox`, an `Equation` or a TOML file, in place of the next four.
    sinusoids, exponentials
        How many, or "auto".
    polynomial
        The degree of a trend.
    harmonic
        The sinusoids are the multiples 1, 2, … of one frequency.
    min_frequency, max_frequency
        Where sinusoids are sought, in hertz.
    inputs
        The channels that drive the model; by default one named u, input or command.
    decimation
        Keep every n-th sample of a series, after an anti-aliasing filter.
    cluster, progress
        As for `identify`.

    Returns
    -------
    One model for each channel of each record, in order. A grey box or an equation gives one for
    each record.

    Examples
    --------
    >>> time = np.arange(500) / 50
    >>> decay = np.exp(-0.4 * time) * np.sin(2 * np.pi * 3 * time)
    >>> (model,) = ew.synthesize(decay, rate_hz=50, sinusoids="auto")
    >>> model.mean_frequency.values.round(2), model.decay_rate.values.round(2)
    (array([3.]), array([0.4]))
    """
    flags = sinusoids, exponentials, polynomial, harmonic, min_frequency, max_frequency
    asked, inputs = _resolve(model, flags, inputs, decimation)
    driven = not isinstance(asked, Terms) or bool(asked.exponentials)
    if inputs is not None and not driven:
        raise InputError("--inputs drives exponentials or a grey box; add one, or use --drop")
    records = open_driven(source, inputs, options, guess=driven)
    graph, wanted, about = Graph(), [], []
    for record in records:
        _check(record, asked, decimation)
        outputs = record.roles.moving
        for group in [(k,) for k in outputs] if isinstance(asked, Terms) else [outputs]:
            rows = whole_columns(record, group + record.roles.inputs)
            job = _FitTask(
                rows, [record.channels[k] for k in group], record.setup.rate_hz, decimation
            )
            wanted.append(graph.add("synthesize", _synthesize, job, asked))
            about.append((record, job.outputs))
    with connect(cluster, progress=progress) as runner:
        results = runner.compute(graph, wanted, "Synthesising", checking=True)
    models, refusals = [], []
    for (record, channels), result in zip(about, results, strict=True):
        if isinstance(result, str):
            names = listed(channel.name for channel in channels)
            refusals.append(f"{record.place}, channel {names}: {result}")
        else:
            models.append(result.assign_attrs(_provenance(record, channels)))
    if not models:
        raise InputError(refusals[0])
    models[0].attrs["warnings"] += [f"no model of {each}" for each in refusals]
    return models


def write_compact_models(
    models: Sequence[xr.Dataset], folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the results of `synthesize` and their report.

    Parameters
    ----------
    models
        The list that `synthesize` gave.
    folder
        Where to write. Other files there are left alone.
    overwrite
        Replace files of the same names.

    Examples
    --------
    >>> models = ew.synthesize(np.exp(-np.arange(100) / 20), rate_hz=1, exponentials=1)
    >>> ew.write_compact_models(models, "cooling")
    >>> Path("cooling/report.html").exists()
    True
    """
    from eigenwatch.report.pages.synthesis import synthesis_page

    check_folder(folder, SYNTHESIS_FILES, overwrite=overwrite)
    contents = partial(save_models, models), synthesis_page(models)
    write_files(folder, dict(zip(SYNTHESIS_FILES, contents, strict=True)), overwrite=overwrite)


def _resolve(
    model: Any, flags: tuple[Any, ...], inputs: Selection | None, decimation: int | None
) -> tuple[Model, Selection | None]:
    if model is None:
        return Terms(*flags), inputs
    if flags[:4] != (0, 0, None, False):
        raise InputError("--model names the terms itself; leave out --sinusoids and the like")
    if not isinstance(model, GreyBox | Equation):
        request = read_request(Path(model))
        model, inputs = request.model, request.inputs if inputs is None else inputs
    limits = {
        name: value
        for name, value in zip(("min_frequency", "max_frequency"), flags[4:], strict=True)
        if value is not None
    }
    if isinstance(model, Terms):
        return replace(model, **limits), inputs
    if limits or decimation is not None:
        raise InputError("frequency limits and --decimation concern a series; leave them out")
    return model, inputs


def _check(record: SetupRows, asked: Model, decimation: int | None) -> None:
    n_inputs = len(record.roles.inputs)
    if not record.roles.moving:
        raise InputError(f"{record.place}: every channel is an input; name fewer with --inputs")
    if n_inputs > 1 and not isinstance(asked, Equation):
        raise InputError(f"{record.place}: {n_inputs} inputs are named; give --inputs just one")
    if not n_inputs and isinstance(asked, GreyBox):
        raise InputError(f"{record.place}: the grey box needs its input; name it with --inputs")
    if decimation is not None and decimation < 1:
        raise InputError(f"--decimation is {decimation}; give 1 or more")
    if (length := decimated_length(record.n_rows, decimation or 1)) < FEWEST_SAMPLES:
        cure = "lower --decimation" if decimation else f"give at least {FEWEST_SAMPLES}"
        raise InputError(f"{record.place}: {length} samples are too short a record; {cure}")


def _synthesize(job: _FitTask, asked: Model) -> xr.Dataset | str:
    """A refusal is returned as text, so that one dead channel does not cost the others."""
    try:
        if isinstance(asked, Terms):
            return _series(job, asked)
        samples, inputs = np.split(load_decimated(job.rows), [len(job.outputs)], axis=1)
        for channel, column in zip(job.outputs, samples.T, strict=True):
            known = column[np.isfinite(column)]
            if len(known) < FEWEST_SAMPLES or not np.ptp(known):
                return f"{quoted(channel.name)} is constant or empty; leave it out with --drop"
        if isinstance(asked, GreyBox):
            found = synthesize_grey_box(samples, held(inputs)[:, 0], job.rate_hz, asked)
        else:
            found = synthesize_equation(samples, held(inputs), job.rate_hz, asked)
        return _dataset(found, job, asked)
    except InputError as error:
        return str(error)


def _series(job: _FitTask, terms: Terms) -> xr.Dataset:
    length, factor = job.rows.stop - job.rows.start, job.decimation or 1
    if terms.max_frequency and not job.decimation:
        factor = factor_for(terms.max_frequency, job.rate_hz, length)
    values = load_decimated(job.rows, factor)
    # A step in the input, or a fast decay, has no highest frequency.
    if job.decimation or terms.max_frequency or terms.exponentials or not terms.sinusoids:
        return _decimated_series(job, terms, values, factor)
    strong, every = spare_factors(values[:, 0])
    if terms.sinusoids != "auto" and terms.sinusoids > 1 and strong > every:
        # The weakest of those asked for may lie above the strong ones.
        found = _decimated_series(
            job, replace(terms, sinusoids="auto"), decimate_gappy(values, strong), strong
        )
        strong = strong if found.sizes["component"] >= terms.sinusoids else every
    factor = every if terms.min_frequency else strong
    return _decimated_series(job, terms, decimate_gappy(values, factor), factor)


def _decimated_series(job: _FitTask, terms: Terms, values: Real, factor: int) -> xr.Dataset:
    rate, inputs = job.rate_hz / factor, held(values[:, 1:])[:, 0] if values[0, 1:].size else None
    if inputs is not None and factor > 1:
        # The model holds each input until the next sample; a filtered one goes there smoothly.
        inputs = inputs + np.diff(inputs, append=inputs[-1]) * (factor - 1) / (2 * factor)
    if factor > 1 and terms.sinusoids:
        terms = replace(terms, max_frequency=min(terms.max_frequency or rate, USABLE_BAND * rate))
    found, after = synthesize_series(values[:, 0], inputs, rate, terms)
    found.settings["chosen_from_data"] += [] if job.decimation else ["decimation"]
    found.settings.update(
        decimation=factor, min_frequency=terms.min_frequency, max_frequency=terms.max_frequency
    )
    model = _dataset(replace(found, rows=decimated_rows(len(values), factor)), job, terms)
    return _with_filter(model, after)


def _dataset(found: Synthesis, job: _FitTask, asked: Model) -> xr.Dataset:
    constants = found.constants
    values: dict[str, Any] = found.courses | {
        "observed": found.observed,
        "fitted": found.fitted,
        "noise_std": found.noise_std,
        "value": constants.values,
        "value_std": np.sqrt(np.abs(constants.covariance.diagonal())),
        "identifiable": constants.identifiable,
        "covariance": constants.covariance,
    }
    coordinates = {
        "time": ("time", found.rows / job.rate_hz, {"units": "s"}),
        "channel": _text([channel.name for channel in job.outputs]),
        "channel_unit": ("channel", _text([channel.unit for channel in job.outputs])),
        "parameter": _text(constants.names),
    }
    attributes = COMPACT_FORMAT.stamp() | {
        "model": _KINDS[type(asked)],
        "rate_hz": job.rate_hz / found.settings["decimation"],
        "log_likelihood": float(found.log_likelihood),
        "settings": found.settings,
        "warnings": list(found.warnings),
    }
    return xr.Dataset(declared(values, VARIABLES), coordinates, attributes)


def _with_filter(model: xr.Dataset, after: Continuation) -> xr.Dataset:
    series = after.series
    values: dict[str, Real] = {
        "filter_mean": series.mean,
        "filter_covariance": series.covariance,
        "filter_drift": series.drift,
    }
    scales = {"level": after.units.level, "size": after.units.size, "tick": series.tick}
    multiples = [int(each) for each in series.terms[:, 3] if each]
    return model.assign(declared(values, VARIABLES)).assign_attrs(
        filter=scales | {"multiples": multiples}
    )


def _provenance(record: SetupRows, channels: list[Channel]) -> dict[str, Any]:
    inputs = [record.channels[k].name for k in record.roles.inputs]
    concerned = {"", *inputs, *(channel.name for channel in channels)}
    findings = [each for each in record.setup.findings if each.channel in concerned]
    return {
        "record": record.setup.name,
        "inputs": inputs,
        "findings": [{"setup": record.setup.name, **asdict(each)} for each in findings],
    }


def _text(values: list[str]) -> np.ndarray:
    return np.array(values, object)

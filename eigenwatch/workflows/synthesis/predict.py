"""Run compact models on new inputs."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from eigenwatch.catalog.results.compact_models import COMPACT_FORMAT, PREDICTION_FORMAT, VARIABLES
from eigenwatch.catalog.results.modes import declared
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.graph import Graph
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import connect
from eigenwatch.errors import InputError
from eigenwatch.python_calls import one_rate
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.synthesis.equations import Dynamics
from eigenwatch.tasks.synthesis.prediction import equation_response, forecast, lag_response
from eigenwatch.tasks.synthesis.series import Series, layout
from eigenwatch.tasks.synthesis.terms import Equation
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.records import Rows
from eigenwatch.workflows.synthesis.records import held, load_decimated, open_driven, whole_columns


def predict(
    model: xr.Dataset,
    inputs: ArrayLike | None = None,
    *,
    rate: float | None = None,
    rate_hz: float | None = None,
    before: float = 0.0,
    seconds: float | None = None,
    equation: Equation | None = None,
) -> xr.Dataset:
    """Run a compact model on a new input, or on past the end of its record.

    Parameters
    ----------
    model
        One of the results of `synthesize`.
    inputs
        The new input, each value held until the next. A series answers with its exponentials and
        its offset.
    rate_hz, rate
        The new input's samples per second; by default the record's. Give either.
    before
        The input under which the system had settled.
    seconds
        For a series without an input, how far to go on past the end of its record.
    equation
        The `Equation` that the model was made with. The response starts from its `state`.

    Returns
    -------
    The `response` and its `response_std`, over time.

    Examples
    --------
    >>> (parabola,) = ew.synthesize((np.arange(100) - 50.0) ** 2, rate_hz=1, polynomial=2)
    >>> ew.predict(parabola, seconds=2).response.values.round().ravel()
    array([2500., 2601.])
    """
    COMPACT_FORMAT.check(model.attrs, "the model")
    rate = one_rate(rate, rate_hz)
    if (equation is None) == (model.attrs["model"] == "equation") or (equation and before):
        raise InputError(
            "a model of your own equation, and no other, runs with equation= and from that one's "
            "state; pass it from Python, without before="
        )
    if not (model.attrs["inputs"] or equation):
        if inputs is not None or rate or before or not 0 < (seconds or 0) < np.inf:
            raise InputError("the model has no input; give just the seconds to go on for")
        return _go_on(model, seconds or 0)
    rate = model.attrs["rate_hz"] * model.attrs["settings"]["decimation"] if rate is None else rate
    if not 0 < rate < np.inf:
        raise InputError(f"rate is {rate!r}; give the samples per second, a positive number")
    n_inputs = len(model.attrs["inputs"])
    if equation and not n_inputs and inputs is None and seconds:
        given = np.empty((round(seconds * rate), 0))
    else:
        given = np.column_stack([np.asarray([] if inputs is None else inputs, float)])
        if seconds or len(given) < 2 or given.shape[1] != n_inputs:
            raise InputError(f"the model has {n_inputs} input(s); give a column of values for each")
    found = _respond(model, held(given), rate, before, equation)
    return _prediction(model, np.arange(len(given)) / rate, *found)


@reads_on_cluster
def predict_records(
    source: Source,
    models: Sequence[xr.Dataset],
    *,
    inputs: Selection | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> list[xr.Dataset]:
    """Run every model from rest on every record's input, beside the outputs `observed` there."""
    if not all(model.attrs["inputs"] for model in models):
        raise InputError("the saved model has no input to run on; synthesise the record anew")
    graph, wanted = Graph(), []
    named = models[0].attrs["inputs"] if inputs is None else inputs
    for record in open_driven(source, named, options, guess=False):
        columns = {record.channels[k].name: k for k in record.roles.moving}
        for model in models:
            shared = [name for name in model.channel.values if name in columns]
            rows = whole_columns(record, [*map(columns.__getitem__, shared), *record.roles.inputs])
            lean, setup = model.drop_dims("time"), record.setup
            wanted.append(graph.add("predict", _run, lean, rows, shared, setup.rate_hz, setup.name))
    with connect(cluster, progress=progress) as runner:
        results = runner.compute(graph, wanted, "Predicting", checking=True)
    for refusal in (each for each in results if isinstance(each, str)):
        raise InputError(refusal)
    return results


def _run(
    model: xr.Dataset, rows: Rows, shared: list[str], rate: float, name: str
) -> xr.Dataset | str:
    samples, inputs = np.split(load_decimated(rows), [len(shared)], axis=1)
    try:
        result = predict(model, inputs, rate=rate)
    except InputError as error:
        return f"{name}: {error}"
    observed = np.full(result.response.shape, np.nan)
    observed[:, np.isin(model.channel.values, shared)] = samples
    return result.assign(declared({"observed": observed}, VARIABLES)).assign_attrs(record=name)


def _respond(
    model: xr.Dataset, inputs: Real, rate: float, before: float, equation: Equation | None
) -> tuple[Real, Real]:
    names, values, covariance = list(model.parameter.values), model.value, model.covariance
    if equation:
        if names != list(equation.parameters):
            raise InputError(f"the model's parameters are {', '.join(names)}; give its equation")
        try:
            dynamics = Dynamics(equation, rate)
            return equation_response(dynamics, values.values, covariance.values, inputs)
        except FloatingPointError as error:
            raise InputError(f"{error}; check the input") from error
    used = [k for k, name in enumerate(names) if name.startswith(("rate", "gain", "offset"))]
    count = sum(name.startswith("rate") for name in names)
    spread = covariance.values[np.ix_(used, used)]
    return lag_response(values.values[used], spread, count, inputs[:, 0], rate, before)


def _go_on(model: xr.Dataset, seconds: float) -> xr.Dataset:
    stored, settings, rate = model.attrs["filter"], model.attrs["settings"], model.attrs["rate_hz"]
    multiples, degree = stored["multiples"], settings["polynomial"] or 0
    terms = layout(multiples, settings["exponentials"], degree)
    size = terms[-1, 1] + degree + 1
    mean, covariance, drift = (
        np.array(model[f"filter_{name}"], float, order="C")
        for name in ("mean", "covariance", "drift")
    )
    # The compiled filter checks no index.
    if covariance.shape != (size, size) or degree < 0 or multiples[:1] not in ([], [1]):
        raise InputError("the model's filter does not match its terms; synthesise it again")
    series = Series(terms, mean, covariance, drift, 1.0, stored["tick"])
    response, std = forecast(series, max(round(seconds * rate), 1))
    time = float(model.time[-1]) + np.arange(1, len(response) + 1) / rate
    response = stored["level"] + stored["size"] * response
    return _prediction(model, time, response[:, None], stored["size"] * std[:, None])


def _prediction(model: xr.Dataset, time: Real, response: Real, std: Real) -> xr.Dataset:
    values = declared({"response": response, "response_std": std}, VARIABLES)
    coordinates = {"time": ("time", time, {"units": "s"}), "channel": model.channel}
    return xr.Dataset(values, coordinates, PREDICTION_FORMAT.stamp())

"""Which column of a record is which sensor or input of a model, from names and counts.

Where they leave several readings, all are offered, and the data decides.
"""

import re
from collections.abc import Sequence
from itertools import cycle

from eigenwatch.catalog.models.tracking import Model
from eigenwatch.catalog.schema.campaign import Channel
from eigenwatch.errors import InputError
from eigenwatch.tasks.subspace.modal import DERIVATIVE_ORDER
from eigenwatch.tasks.tracking.model import Mechanical, Modal, SensorMap
from eigenwatch.text.names import listed, name_key, quoted

_ANY_INPUT = r"input|excitation|shaker"
_GROUND = re.compile(
    rf"ground(?!floor|stor)|base|foundation|table|quake|{_ANY_INPUT}|^(a|u|x|acc|accel|xdd|udd)g$"
)
_FORCE = re.compile(rf"force|load|{_ANY_INPUT}")
_FLOOR = re.compile(r"(?:floor|storey|story|level|dof)\D?(\d{1,4})(?!\d)")


def possible_sensor_maps(
    model: Model, channels: Sequence[Channel], inputs: Sequence[str] | None, place: str
) -> list[SensorMap]:
    """`inputs` names the measured sources, or is None if they are to be recognised."""
    structure, names = model.structure, [channel.name for channel in channels]
    if isinstance(structure, Modal):
        if inputs:
            raise InputError(f"{model.origin}: a modal model has no inputs; use --drop for them")
        return [_modal_sensor_map(model, len(structure.shapes), names, place)]
    n_dofs, n_sources = structure.loads.shape
    n_sensors = len(model.sensors) or n_dofs
    placed = set(map(name_key, model.channels))
    unplaced = tuple(k for k, name in enumerate(names) if name_key(name) not in placed)
    if inputs is not None:
        if dropped := [name for name in inputs if name not in names]:
            raise InputError(f"{place}: {quoted(dropped[0])} is both an input and dropped; keep it")
        choices = [tuple(map(names.index, inputs))]
    elif named := tuple(k for k in _named_inputs(structure, channels) if k in unplaced):
        choices = [named]
    elif model.channels:
        spare = len(unplaced) == n_sources and len(names) == n_sensors + n_sources
        choices = [unplaced if spare else ()]
    elif len(names) == n_sensors + n_sources:
        choices = [tuple(range(n_sensors, len(names))), tuple(range(n_sources))]
    else:
        choices = [()]
    if len(choices[0]) not in (0, n_sources):
        raise InputError(
            f"{place}: the inputs are {listed(names[k] for k in choices[0])}, but {model.origin} "
            f"has {n_sources} {'ground motion' if structure.ground else 'forces'}; name one for "
            "each with --inputs, or pass --inputs none"
        )
    sensor_maps = []
    for driving in choices:
        sensors = tuple(column for column in range(len(names)) if column not in driving)
        orders = _orders(model, n_dofs, [names[column] for column in sensors])
        if not orders:
            besides = f" beside the input {listed(names[k] for k in driving)}" if driving else ""
            raise InputError(
                f"{place}: has {len(sensors)} channels{besides}, and {model.origin} expects "
                f"{n_sensors} sensors; list each channel's place there as sensors = [...], name "
                "inputs with --inputs (or none), or leave channels out with --drop"
            )
        derivatives = _derivatives(model, [channels[column] for column in sensors], place)
        sensor_maps += [SensorMap(sensors, places, derivatives, driving) for places in orders]
    return sensor_maps


def describe(model: Model, sensor_map: SensorMap, channels: Sequence[Channel]) -> dict[str, str]:
    """What each channel in use is taken to be, in the file's order."""
    structure, roles = model.structure, {}
    spot = "floor" if model.kind == "shear_building" else "degree of freedom"
    quantities = {order: name for name, order in DERIVATIVE_ORDER.items()}
    for column, place, order in zip(
        sensor_map.sensors, sensor_map.places, sensor_map.derivatives, strict=True
    ):
        if isinstance(structure, Modal):
            roles[column] = f"entry {place + 1} of the shapes"
        else:
            frame = ("absolute " if order == 2 else "relative ") * structure.ground
            roles[column] = f"{frame}{quantities[order]} of {spot} {place + 1}"
    for source, column in enumerate(sensor_map.inputs):
        ground = isinstance(structure, Mechanical) and structure.ground
        role = "ground acceleration" if ground else "force"
        roles[column] = f"{role} {source + 1}" if len(sensor_map.inputs) > 1 else role
    return {channels[column].name: roles[column] for column in sorted(roles)}


def _named_inputs(structure: Mechanical, channels: Sequence[Channel]) -> tuple[int, ...]:
    keys = [name_key(channel.name) for channel in channels]
    if structure.ground:
        found = [bool(_GROUND.search(key)) and not _FLOOR.search(key) for key in keys]
        if not any(found) and len(keys) > len(structure.loads):
            found = [bool((floor := _FLOOR.search(key)) and int(floor[1]) == 0) for key in keys]
    else:
        found = [
            channel.quantity == "force" or bool(_FORCE.search(key))
            for channel, key in zip(channels, keys, strict=True)
        ]
    named = tuple(column for column, is_input in enumerate(found) if is_input)
    # Loggers call all their channels "Input 1", "Input 2" and so on.
    return named if len(named) < len(channels) else ()


def _orders(model: Model, n_dofs: int, names: Sequence[str]) -> list[tuple[int, ...]]:
    """The degrees of freedom that channels of these names may be at, the likeliest first."""
    if model.channels:
        by_name = dict(zip(map(name_key, model.channels), model.sensors, strict=True))
        for name in (name for name in names if name_key(name) not in by_name):
            raise InputError(
                f"{model.origin}: sensors lacks the channel {quoted(name)}; add it, name it with "
                "--inputs, or leave it out with --drop"
            )
        return [tuple(by_name[name_key(name)] for name in names)] if names else []
    if model.sensors:
        return [model.sensors] if len(model.sensors) == len(names) else []
    numbers = [int(found[1]) for name in names if (found := _FLOOR.search(name_key(name)))]
    if names and len(numbers) == len(names) and all(1 <= number <= n_dofs for number in numbers):
        return [tuple(number - 1 for number in numbers)]
    if len(names) != n_dofs:
        return []
    upward = tuple(range(n_dofs))
    return [upward, upward[::-1]] if model.kind == "shear_building" and n_dofs > 1 else [upward]


def _derivatives(model: Model, channels: Sequence[Channel], place: str) -> tuple[int, ...]:
    stated = model.quantities * len(channels) if len(model.quantities) == 1 else model.quantities
    if stated and len(stated) != len(channels):
        raise InputError(
            f"{model.origin}: quantity has {len(stated)} entries for {len(channels)} sensors; "
            "give one for each, or one for all"
        )
    if stated and model.channels:
        by_name = dict(zip(map(name_key, model.channels), cycle(model.quantities)))
        stated = tuple(by_name[name_key(channel.name)] for channel in channels)
    for channel in () if stated else channels:
        if channel.quantity not in ("", "voltage", *DERIVATIVE_ORDER):
            raise InputError(
                f"{place}: {quoted(channel.name)} measures {channel.quantity}, not a motion; leave "
                f"it out with --drop, or set quantity in {model.origin}"
            )
    quantities = stated or [channel.quantity for channel in channels]
    return tuple(DERIVATIVE_ORDER.get(quantity, 2) for quantity in quantities)


def _modal_sensor_map(model: Model, n_entries: int, names: Sequence[str], place: str) -> SensorMap:
    known = [name_key(name) for name in model.channels]
    pairs = [(k, known.index(key)) for k, key in enumerate(map(name_key, names)) if key in known]
    if not pairs and len(names) == n_entries:
        pairs = list(enumerate(range(n_entries)))
    if not pairs:
        raise InputError(
            f"{place}: has {len(names)} channels, and the shapes of {model.origin} have "
            f"{n_entries} of other names; choose the same channels with --channels"
        )
    sensors, places = zip(*pairs, strict=True)
    return SensorMap(sensors, places, (0,) * len(sensors))

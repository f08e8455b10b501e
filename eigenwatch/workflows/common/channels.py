"""The part that each channel of a campaign plays: reference, roving sensor or input."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from eigenwatch.catalog.campaigns.opening import open_campaign
from eigenwatch.catalog.channels.references import is_chain, reference_columns
from eigenwatch.catalog.channels.selection import find_column, selected_items, unknown_channel
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.channel_roles import Roles
from eigenwatch.text.names import name_key, quoted, unique_names
from eigenwatch.workflows.common.records import SetupRows, has_mixed_units

_CHOICES = ("references", "channels", "drop")


def open_records(
    source: Source, inputs: Selection | None, options: RecordOptions, *, chains: bool = False
) -> tuple[Campaign, list[SetupRows]]:
    """With `chains`, setups that only overlap are let through, each with all its channels fixed."""
    campaign, input_names = open_with_inputs(source, inputs, options)
    in_si, records = has_mixed_units(campaign), []
    if chains and is_chain(campaign):
        columns = [list(range(len(setup.channels))) for setup in campaign.setups]
    else:
        columns = reference_columns(campaign)
    for setup, shared, names in zip(campaign.setups, columns, input_names, strict=True):
        driving = tuple(_input_column(setup, name) for name in names)
        references = tuple(column for column in shared if column not in driving)
        if not references:
            raise InputError(
                f"{setup.origin or setup.name}: no reference is left beside the inputs; "
                "name the sensors that stayed in place with --references"
            )
        every = tuple(range(len(setup.channels)))
        moving = tuple(column for column in every if column not in references + driving)
        records.append(SetupRows(setup, every, Roles(references, moving, driving), in_si))
    return campaign, records


def merged_channels(records: Sequence[SetupRows]) -> list[Channel]:
    """The references, then each setup's moving channels; a name that repeats gets its setup's."""
    first = records[0]
    references = [replace(first.channels[k], reference=True) for k in first.roles.references]
    moving = [(r.setup.name, r.channels[k]) for r in records for k in r.roles.moving]
    counts = Counter(name_key(c.name) for c in references + [channel for _, channel in moving])
    labels = [
        f"{setup}:{c.name}" if counts[name_key(c.name)] > 1 else c.name for setup, c in moving
    ]
    names = unique_names([channel.name for channel in references] + labels)
    channels = references + [channel for _, channel in moving]
    return [replace(channel, name=name) for channel, name in zip(channels, names, strict=True)]


def open_with_inputs(
    source: Source, inputs: Selection | None, options: RecordOptions
) -> tuple[Campaign, list[list[str]]]:
    """Positions of inputs count, like all others, among the source's columns before any choice."""
    if inputs is None:
        campaign = open_campaign(source, **options)
        return campaign, [[] for _ in campaign.setups]
    given: dict[str, Any] = dict(options)
    choices = {key: given.pop(key, None) for key in _CHOICES}
    whole = open_campaign(source, **given)
    input_names = [_input_names(setup, inputs) for setup in whole.setups]
    if kept := selected_items(choices["channels"], [c.name for c in whole.setups[0].channels]):
        choices["channels"] = kept + [name for names in input_names for name in names]
    return open_campaign(whole, **choices), input_names


def _input_names(setup: Setup, inputs: Selection) -> list[str]:
    names, origin = [channel.name for channel in setup.channels], setup.origin or setup.name
    found = []
    for item in selected_items(inputs, names):
        column = find_column(item, names, origin, "--inputs")
        if column is None:
            raise unknown_channel(item, names, origin, "--inputs")
        found.append(names[column])
    return list(dict.fromkeys(found))


def _input_column(setup: Setup, name: str) -> int:
    names = [channel.name for channel in setup.channels]
    if name not in names:
        raise InputError(
            f"{setup.origin or setup.name}: {quoted(name)} is both an input and dropped; "
            "take it out of --inputs or --drop"
        )
    return names.index(name)

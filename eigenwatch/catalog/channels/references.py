"""What the setups of a campaign must share to be merged: reference sensors and a rate."""

import math
import re

from eigenwatch.catalog.schema.campaign import Campaign, Setup
from eigenwatch.errors import InputError
from eigenwatch.text.names import listed, name_key, quoted

# Rates read from rounded time stamps differ a little; this much moves no frequency noticeably.
RATE_TOLERANCE = 1e-4
_UNNAMED = re.compile(r"ch\d+")  # what a column without a name is called


def reference_columns(campaign: Campaign) -> list[list[int]]:
    """For each setup, the columns of the reference sensors, in one common order."""
    setups = campaign.setups
    marked = [[channel for channel in setup.channels if channel.reference] for setup in setups]
    if not any(marked):
        if len(setups) == 1:
            return [list(range(len(setups[0].channels)))]
        names = _shared_names(setups)
    elif all(marked) and any(c.reference_rank is not None for each in marked for c in each):
        return _columns_by_rank(setups)
    else:
        names = list({name_key(c.name): c.name for each in marked for c in each}.values())
    return [_columns_by_name(setup, names) for setup in setups]


def is_chain(campaign: Campaign) -> bool:
    """Do shared channel names link all setups, although no name is in every one?"""
    channels = [channel for setup in campaign.setups for channel in setup.channels]
    if any(channel.reference_rank is not None for channel in channels):
        return False
    names = [{name_key(channel.name) for channel in setup.channels} for setup in campaign.setups]
    if set.intersection(*names):
        return False
    linked, rest = names[0], names[1:]
    while joined := [own for own in rest if own & linked]:
        linked, rest = linked.union(*joined), [own for own in rest if own not in joined]
    return not rest


def differing_names(campaign: Campaign) -> list[str]:
    """A warning if references that were given by position have other names in some setup."""
    setups = campaign.setups
    if not any(c.reference_rank is not None for setup in setups for c in setup.channels):
        return []
    names = [
        [setup.channels[column].name for column in columns]
        for setup, columns in zip(setups, reference_columns(campaign), strict=True)
    ]
    for setup, own in zip(setups[1:], names[1:], strict=True):
        for first, name in zip(names[0], own, strict=True):
            if name_key(first) != name_key(name) and not any(
                map(_UNNAMED.fullmatch, (first, name))
            ):
                return [
                    f"{_place(setup)}: the references are paired by position, but are called "
                    f"{listed(own)} here and {listed(names[0])} in {_place(setups[0])}; if these "
                    "are other sensors, the shapes are wrong, so give --references by name or "
                    "leave it out"
                ]
    return []


def common_rate(campaign: Campaign) -> float:
    """The sampling rate of all setups."""
    first = campaign.setups[0]
    for setup in campaign.setups[1:]:
        if not math.isclose(setup.rate_hz, first.rate_hz, rel_tol=RATE_TOLERANCE):
            raise InputError(
                f"{_place(setup)}: its rate is {setup.rate_hz:g} Hz, but that of {_place(first)} "
                f"is {first.rate_hz:g} Hz; resample them to one rate, or correct it with --rate"
            )
    return first.rate_hz


def _place(setup: Setup) -> str:
    return setup.origin or setup.name


def _shared_names(setups: tuple[Setup, ...]) -> list[str]:
    keys = [{name_key(channel.name) for channel in setup.channels} for setup in setups]
    shared = set.intersection(*keys)
    cure = "name the sensors that stayed in place with --references"
    if not shared:
        raise InputError(
            f"{_place(setups[0])}: no channel name is common to all {len(setups)} setups, so they "
            f"have no common reference; {cure}, by position"
        )
    for setup, own in zip(setups, keys, strict=True):
        # Names that cover a whole setup are those of the logger's inputs, not of places.
        if own == shared:
            raise InputError(
                f"{_place(setup)}: all its channel names recur in every setup, so they do not "
                f"tell the references from the roving sensors; {cure}"
            )
    return [channel.name for channel in setups[0].channels if name_key(channel.name) in shared]


def _columns_by_name(setup: Setup, names: list[str]) -> list[int]:
    columns = {name_key(channel.name): i for i, channel in enumerate(setup.channels)}
    for name in names:
        if name_key(name) not in columns:
            raise InputError(
                f"{_place(setup)}: the reference {quoted(name)} is not among its channels "
                f"({listed(c.name for c in setup.channels)}); "
                "give --references that all setups have"
            )
    return [columns[name_key(name)] for name in names]


def _columns_by_rank(setups: tuple[Setup, ...]) -> list[list[int]]:
    ranked = [
        sorted((c.reference_rank or 0, i) for i, c in enumerate(setup.channels) if c.reference)
        for setup in setups
    ]
    for setup, own in zip(setups, ranked, strict=True):
        if [rank for rank, _ in own] != [rank for rank, _ in ranked[0]]:
            raise InputError(
                f"{_place(setup)}: its {len(own)} references do not pair up with the "
                f"{len(ranked[0])} of {_place(setups[0])}; give all setups the same --references"
            )
    return [[column for _, column in own] for own in ranked]

"""Sets of modes to draw, each identified once."""

from dataclasses import replace
from functools import cache

import dask
import numpy as np

import eigenwatch as ew
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Finding, Geometry, Setup
from eigenwatch.catalog.storage.samples import ArraySamples
from eigenwatch.workflows.identification.pick import with_modes
from eigenwatch.workflows.simulation.bridge_demo import demo_campaign

FREQUENCIES = (2.0, 5.5, 9.0)
HOSTILE = ("</script><img src=x>", "=1+1", "$x^2$", r"$\nope{$", "_<!--<script>", "\"'&amp;橋")
_STOREYS = np.sin(np.outer(np.arange(1, 7), [1, 3, 5]) * np.pi / 13)


def identified(source, **settings):
    with dask.config.set(scheduler="synchronous"):
        return ew.identify(source, **settings)


def _records(**options):
    structure = ew.modal_structure(FREQUENCIES, 0.01, _STOREYS)
    return ew.simulate(structure, rate=32, samples=16_000, **options)


def _tower_campaign(names):
    """Six storeys that sway along x, in two setups, above a base without a sensor."""
    plain = _records(references=[4, 5], moving=[[0, 1], [2, 3]], between=2.0)

    def placed(channel):
        name = names[int(channel.name.removeprefix("dof"))]
        return replace(channel, name=name, node=name, direction=(1.0, 0.0, 0.0))

    nodes = {name: (0.0, 0.0, 3.0 * k) for k, name in enumerate(["base", *names])}
    lines = tuple(zip(nodes, names, strict=False))
    geometry = Geometry(nodes, lines, (("base", names[0], names[1]),))
    setups = [replace(s, channels=tuple(map(placed, s.channels))) for s in plain.setups]
    return Campaign(tuple(setups), "Tower", geometry)


@cache
def tower():
    return identified(_tower_campaign([f"storey {k}" for k in range(1, 7)]))


@cache
def by_efdd():
    return identified(_tower_campaign([f"storey {k}" for k in range(1, 7)]), method="efdd")


@cache
def hostile():
    """Markup and formulas in every name that a user can choose."""
    campaign = _tower_campaign(HOSTILE)
    finding = Finding("clipped", HOSTILE[0], f"equals {HOSTILE[4]}")
    setups = tuple(
        replace(setup, name=name, findings=(finding,))
        for setup, name in zip(campaign.setups, (HOSTILE[0], HOSTILE[3]), strict=True)
    )
    modes = identified(replace(campaign, name=HOSTILE[0], setups=setups))
    return modes.assign_attrs(warnings=[f"see {HOSTILE[0]}"])


def without_geometry(modes):
    return modes.drop_dims("node")


def with_harmonic():
    """The tower, with its second mode judged a machine's tone."""
    modes = tower().copy(deep=True)
    second = modes.candidate_frequency.values == modes.frequency.values[1]
    modes.candidate_verdict.values[second] = "harmonic"
    modes.pole_verdict.values[np.isin(modes.pole_candidate, np.flatnonzero(second))] = "harmonic"
    return with_modes(modes)


def in_unstated_units():
    """The tower's moving sensors read a thousandth, a quarter of a cycle late."""
    modes = without_geometry(tower()).copy(deep=True)
    modes["shape"].values[:, ~modes.channel_reference.values] *= 1e-3j
    return modes.assign_coords(channel_unit=("channel", [""] * modes.sizes["channel"]))


@cache
def no_modes():
    noise = ArraySamples(np.random.default_rng(0).standard_normal((4_000, 2)))
    return identified(Campaign((Setup("noise", 32.0, (Channel("a"), Channel("b")), noise),)))


@cache
def one_channel():
    return identified(_records(references=[5]))


@cache
def no_uncertainty():
    return identified(_records(references=[4, 5], moving=[[0, 1], [2, 3]]), uncertainty=False)


@cache
def bridge():
    """Hundreds of channels."""
    return identified(demo_campaign(samples=8_192)[1], max_frequency=25)


AWKWARD = (no_modes, one_channel, no_uncertainty, bridge, with_harmonic, in_unstated_units, hostile)

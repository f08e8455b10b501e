"""Join the modes of setups that overlap in a chain, with no channel in all of them.

Each setup is identified by itself. Its modes are paired with those already joined, by frequency and
by their shapes on the shared channels. Each shape is then scaled to fit on those channels:

    a = Σ w v* t / Σ w |v|²,

with v the setup's shape, t the joined one and w the inverse of their variances. The error of a
passes to all the channels that the setup adds, so deviations grow along the chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.drift import pool
from eigenwatch.tasks.identification.pole_tables import CandidateTable
from eigenwatch.tasks.subspace.modal import best_pairs, damping_of, frequency_of, mac, pole_of

# Neighbouring setups show a mode within this share of its frequency, or within its half-width.
_SAME_MODE = 0.05
# The overlap must see a mode this many deviations above zero to pass its scale on.
_SEEN_DEVIATIONS = 3.0
_SAME_SHAPE = 0.7  # on a few shared channels, the MAC is rough
# A shape is normalised on a channel that is known to this share of its value, if there is one.
_WELL_KNOWN = 0.1


@dataclass(frozen=True)
class Link:
    """One setup's modes or harmonics, and the place of each of its channels among all."""

    table: CandidateTable
    channels: Indices


@dataclass(frozen=True)
class Chained:
    """`members` (setup, mode) has each mode's place in each link's table, or −1.

    `broken` marks the modes whose shape could not be carried to every channel.
    """

    table: CandidateTable
    members: Indices
    broken: Mask


def join_chain(links: Sequence[Link], n_channels: int) -> Chained:
    members = _pair_along(links)
    joined = [_join_shape(links, column, n_channels) for column in members.T]
    shape, variance = (
        np.array([each[k] for each in joined]).reshape(-1, n_channels).T for k in (0, 1)
    )

    def gathered(name: str, missing: float = np.nan) -> Real:
        """As (setup, mode). A link's own tables of setups have one row."""
        rows = (np.append(getattr(link.table, name), missing) for link in links)
        return np.array([row[own] for row, own in zip(rows, members, strict=True)])

    poles, best = gathered("value"), gathered("significance", -1).argmax(axis=0)
    frequency = pool(frequency_of(poles), gathered("frequency_std"))
    damping = pool(damping_of(poles), gathered("damping_std"))
    values = {
        field.name: gathered(field.name, 0).astype(getattr(links[0].table, field.name).dtype)
        for field in fields(CandidateTable)
        if "shape" not in field.name
    }
    for name, value in values.items():
        if not name.startswith("setup_"):
            values[name] = value[best, np.arange(len(best))]
    std = np.sqrt(variance / 2)
    table = CandidateTable(
        **values, shape=shape, shape_real_std=std, shape_imag_std=std, weighted_shape=shape
    )
    table = replace(
        table,
        value=pole_of(frequency.mean, damping.mean),
        frequency_std=frequency.std,
        damping_std=damping.std,
        repeat_share=np.mean(members >= 0, axis=0),
        n_parts=np.full(len(best), len(links)),
        setup_frequency=frequency_of(poles),
        setup_frequency_std=gathered("frequency_std"),
        setup_amplitude=gathered("setup_amplitude"),
    )
    return Chained(table, members, np.array([each[2] for each in joined], bool))


def _in_order(links: Sequence[Link], first: int, among: Mask) -> list[int]:
    """The links that can be reached from `first`, each when it overlaps most with those before."""
    order, known = [first], set(links[first].channels)
    while True:
        overlaps = [
            len(known & set(link.channels)) * (among[j] and j not in order)
            for j, link in enumerate(links)
        ]
        if not max(overlaps):
            return order
        order.append(int(np.argmax(overlaps)))
        known |= set(links[order[-1]].channels)


def _pair_along(links: Sequence[Link]) -> Indices:
    members, latest = np.zeros((len(links), 0), int), np.zeros(0, complex)
    for j in _in_order(links, 0, np.ones(len(links), bool)):
        own = links[j].table
        agreement = np.ones((len(own.value), members.shape[1]))
        for other, theirs in zip(links, members, strict=True):
            _, here, there = np.intersect1d(links[j].channels, other.channels, return_indices=True)
            if len(here) > 1 and (theirs >= 0).any():
                shapes = other.table.shape[there][:, theirs[theirs >= 0]]
                # Near a node of the mode, the shared channels hold only noise.
                telling = np.outer(_seen(own, here), _seen(other.table, there)[theirs[theirs >= 0]])
                agreement[:, theirs >= 0] *= np.where(telling, mac(own.shape[here], shapes), 1)
        distance = np.abs(np.log(np.abs(own.value[:, None] / latest)))
        reach = np.maximum(_SAME_MODE, damping_of(own.value))[:, None]
        allowed = (distance < reach) & (agreement > _SAME_SHAPE)
        partner = best_pairs(np.where(allowed, distance / _SAME_MODE + 1 - agreement, np.inf))
        new = np.flatnonzero(partner < 0)
        partner[new] = members.shape[1] + np.arange(len(new))
        members = np.pad(members, ((0, 0), (0, len(new))), constant_values=-1)
        latest = np.append(latest, own.value[new])
        members[j, partner], latest[partner] = np.arange(len(partner)), own.value
    return members


def _variance(table: CandidateTable) -> Real:
    """The pivot of a shape has no variance of its own, and is given that of the other channels."""
    variance = table.shape_real_std**2 + table.shape_imag_std**2
    return np.where(variance > 1e-20, variance, variance.mean(axis=0) + 1e-20)


def _seen(table: CandidateTable, channels: Indices) -> Mask:
    ratios = np.abs(table.shape[channels]) ** 2 / _variance(table)[channels]
    return ratios.sum(axis=0) > _SEEN_DEVIATIONS**2 * len(channels)


def _join_shape(
    links: Sequence[Link], members: Indices, n_channels: int
) -> tuple[Complex, Real, bool]:
    """One mode's shape on all channels, its variance, and whether the chain broke.

    Each row of `errors` is the effect on the shape of one independent source of error.
    """
    runs = [_in_order(links, int(j), members >= 0) for j in np.flatnonzero(members >= 0)]
    shape, known = np.zeros(n_channels, complex), np.zeros(n_channels, bool)
    errors = np.zeros((0, n_channels), complex)
    for j in max(runs, key=len):
        at, k = links[j].channels, members[j]
        own, variance = links[j].table.shape[:, k], _variance(links[j].table)[:, k]
        shared, scale = known[at], 1.0 + 0j
        errors = np.pad(errors, ((0, len(at)), (0, 0)))
        own_errors = np.zeros((len(errors), len(at)), complex)
        own_errors[-len(at) :] = np.diag(np.sqrt(variance))
        if known.any():
            if not shared.any() or not _seen(links[j].table, np.flatnonzero(shared))[k]:
                continue
            weights = (own.conj() / variance)[shared]
            weights /= weights @ own[shared]
            scale = weights @ shape[at[shared]]
            scale_errors = (errors[:, at[shared]] - scale * own_errors[:, shared]) @ weights
            own_errors = scale * own_errors + np.outer(scale_errors, own)
        # A shared channel takes the mean of its two values.
        new = np.where(shared, 0.5, 1.0)
        shape[at] += new * (scale * own - shape[at])
        errors[:, at] += new * (own_errors - errors[:, at])
        known[at] = True
    doubt = np.linalg.norm(errors, axis=0) / (np.abs(shape) + 1e-300)
    sure = known & (doubt <= max(_WELL_KNOWN, 2 * doubt[known].min()))
    pivot = np.argmax(np.abs(shape) * sure)
    errors = (errors - np.outer(errors[:, pivot], shape / shape[pivot])) / shape[pivot]
    shape, variance = shape / shape[pivot], np.sum(np.abs(errors) ** 2, axis=0)
    variance[~known] = 2 * np.mean(np.abs(shape[known]) ** 2)
    return shape, variance, not known.all()

"""Accuracy beside the peers: python -m benchmarks.peer_accuracy simulated|steel

The peers get the decimation and block rows that Eigenwatch chose, and their poles are picked with
the truth in hand. `steel` needs EIGENWATCH_DATA.
"""

import sys
import tempfile

import numpy as np

from benchmarks.campaigns import N_CAMPAIGNS
from benchmarks.cases import (
    MATCH_TOLERANCE,
    identify,
    mac,
    print_table,
    random_campaign,
    records_of,
    score_modes,
    steel_frame,
)
from benchmarks.peer_job import METHODS
from benchmarks.peers import run_peer, save_records

SPARE_ORDERS = 30


def peer_poles(method, records, modes, n_modes):
    band, n_references = modes.settings["bands"][-1], int(modes.channel_reference.sum())
    job = {key: band[key] for key in ("decimation", "block_rows")}
    job["max_order"] = min(4 * n_modes + SPARE_ORDERS, n_references * (band["block_rows"] - 1))
    with tempfile.TemporaryDirectory() as folder:
        files = save_records(records, folder)
        return run_peer(method, files, rate=modes.rate_hz, n_references=n_references, **job)[1]


def best_poles(poles, frequency_hz, shape, channels=slice(None)):
    """Frequency, damping and MAC: medians over the upper half of the orders, of each one's best."""
    found = []
    for order in range(len(poles["frequency"]) // 2, len(poles["frequency"])):
        frequency, damping = poles["frequency"][order], poles["damping"][order]
        near = np.flatnonzero(np.abs(frequency / frequency_hz - 1) < MATCH_TOLERANCE)
        if macs := [mac(shape[channels], poles["shapes"][order, k, channels]) for k in near]:
            best = near[np.argmax(macs)]
            found.append((frequency[best], damping[best], max(macs)))
    return np.median(found, axis=0) if found else np.full(3, np.nan)


def campaign_errors(seed):
    """For each method and true mode: the relative errors of frequency and damping, and 1 − MAC."""
    structure, campaign = random_campaign(seed)
    modes, n_modes = identify(campaign), len(structure.poles)
    score, ours = score_modes(structure, modes), np.full((n_modes, 3), np.nan)
    picked = modes.isel(mode=score.found)
    ours[score.true] = np.column_stack([picked.frequency, picked.damping, score.macs])
    found, truths = [ours], list(zip(structure.frequency_hz, structure.shapes.T, strict=True))
    for method in METHODS:
        poles = peer_poles(method, records_of(campaign), modes, n_modes)
        found.append([best_poles(poles, *truth) for truth in truths])
    true = np.column_stack([structure.frequency_hz, structure.damping_ratio, np.ones(n_modes)])
    return np.abs(np.array(found) / true - 1)


def simulated():
    errors = np.concatenate([campaign_errors(seed) for seed in range(N_CAMPAIGNS)], axis=1)
    common = errors[:, np.isfinite(errors).all(axis=(0, 2))]
    rows = []
    for name, every, own in zip(("Eigenwatch", *METHODS), errors, common, strict=True):
        middle, tail = np.percentile(own, [50, 90], axis=0)
        wins = " / ".join(f"{share:.0%}" for share in np.mean(own < common[0], axis=0))
        rows.append(
            (
                name,
                f"{np.isfinite(every[:, 0]).sum()} of {len(every)}",
                f"{middle[0]:.3%} ({tail[0]:.3%})",
                f"{middle[1]:.1%} ({tail[1]:.1%})",
                f"{1 - middle[2]:.4f} ({1 - tail[2]:.4f})",
                "" if name == "Eigenwatch" else wins,
            )
        )
    measures = ("frequency error", "damping error", "MAC", "modes where it beats ours, in each")
    print_table(("method", "found", *measures), rows)


def steel():
    """Only the roving channels are compared: they are what is merged, and share one unit."""
    records = [record[:, [3, 4, 0, 1, 2]].astype(float) for record in steel_frame()]
    sizes = records[0].std(axis=0)[[0, 1, 2, 2, 2]]  # pyOMA does not scale channels by itself
    records = [(record - record.mean(axis=0)) / sizes for record in records]
    modes = identify(records, rate=256, references=[0, 1], max_frequency=10)
    ours, rows = list(zip(modes.frequency.values, modes["shape"].values, strict=True)), []
    for method in ("pyOMA PoGER", "pyOMA PreGER"):
        poles = peer_poles(method, records, modes, len(ours))
        macs = [best_poles(poles, *mode, slice(2, None))[2] for mode in ours]
        rows.append((method, *(f"{each:.3f}" for each in macs)))
    print_table(("MAC with", *(f"{frequency:.2f} Hz" for frequency, _ in ours)), rows)


if __name__ == "__main__":
    {each.__name__: each for each in (simulated, steel)}[sys.argv[1]]()

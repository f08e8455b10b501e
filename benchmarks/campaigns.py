"""Random campaigns with no setting given, beside plain stacking: python -m benchmarks.campaigns"""

import numpy as np

from benchmarks.cases import (
    MATCH_TOLERANCE,
    identify,
    mac,
    print_table,
    random_campaign,
    records_of,
    score_modes,
)
from eigenwatch.tasks.signal.lag_sums import lag_sums

N_CAMPAIGNS = 20
DRIFTS = (0.0, 0.01)


def plain_stacking(campaign, block_rows, order):
    """Frequencies and shapes from the setups' covariances stacked as if they were simultaneous."""
    n = sum(channel.reference for channel in campaign.setups[0].channels)
    setups = []
    for record in records_of(campaign):
        setups.append(lag_sums(record, record[:, :n], 2 * block_rows)[1:] / len(record))
    references = np.mean([each[:, :n] for each in setups], axis=0)
    stacked = np.concatenate([references, *(each[:, n:] for each in setups)], axis=1)
    hankel = np.block([[stacked[a + b] for b in range(block_rows)] for a in range(block_rows)])
    rows = hankel @ np.linalg.eigh(hankel.T @ hankel)[1][:, -order:]
    size = stacked.shape[1]
    steps, vectors = np.linalg.eig(np.linalg.lstsq(rows[:-size], rows[size:])[0])
    frequency = np.abs(np.log(steps + 0j)) * campaign.setups[0].rate_hz / (2 * np.pi)
    return frequency[steps.imag > 0], (rows[:size] @ vectors).T[steps.imag > 0]


def best_stacked_macs(structure, campaign, block_rows):
    """Stacking has no picking here, so each true mode gets the best pole near its frequency."""
    frequency, shapes = plain_stacking(campaign, block_rows, 2 * len(structure.poles) + 20)
    macs = []
    for true, shape in zip(structure.frequency_hz, structure.shapes.T, strict=True):
        near = shapes[np.abs(frequency / true - 1) < MATCH_TOLERANCE]
        macs += [max(mac(shape, each) for each in near)] if len(near) else []
    return macs


def measure(seeds, *, stacking=True, **options):
    result = {"true": 0, "spurious": 0, "macs": [], "stacked": [], "errors": []}
    for seed in seeds:
        structure, campaign = random_campaign(seed, **options)
        modes = identify(campaign)
        score = score_modes(structure, modes)
        result["true"] += len(structure.poles)
        result["spurious"] += score.spurious
        result["macs"] += list(score.macs)
        ratios = modes.frequency.values[score.found] / structure.frequency_hz[score.true]
        result["errors"] += list(np.abs(ratios - 1))
        if stacking:
            band = modes.attrs["settings"]["bands"][-1]
            rows = min(band["block_rows"] * band["decimation"], 150)
            result["stacked"] += best_stacked_macs(structure, campaign, rows)
    return result


def main():
    def summary(macs, n_true):
        low, middle = np.percentile(macs, [10, 50])
        return f"{len(macs)} of {n_true}", f"{middle:.4f}", f"{low:.3f}"

    rows = []
    for drift in DRIFTS:
        result = measure(range(N_CAMPAIGNS), drift=drift)
        ours = summary(result["macs"], result["true"])
        error = f"{np.median(result['errors']):.3%}"
        rows.append((f"{drift:.0%}", "Eigenwatch", *ours, result["spurious"], error))
        stacked = summary(result["stacked"], result["true"])
        rows.append((f"{drift:.0%}", "plain stacking", *stacked, "", ""))
    measures = ("found", "median MAC", "10th percentile", "spurious", "median frequency error")
    print_table(("drift", "method", *measures), rows)


if __name__ == "__main__":
    main()

"""How well `track` follows known changes, with nothing tuned by hand:

python -m benchmarks.track_accuracy [filters|flutter|variations|unchanging] [SEEDS] [NAME]...
"""

import sys
import time
from functools import partial

import dask
import numpy as np
from scipy.signal import lfilter

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.track_cases import accuracy, building, flutter, unchanging


def earthquake(white):
    """Noise through a resonant soil, swelling and fading."""
    share = np.linspace(0, 1, len(white))[:, None]
    return lfilter([1], [1, -1.3, 0.6], white, axis=0) * (share + 0.02) * np.exp(-4 * share)


def late(white):
    return white * (np.arange(len(white)) > len(white) / 5)[:, None]


def measured(case):
    case.samples = np.hstack([case.samples, case.inputs])
    return case


def started_at(factor, case):
    case.model["stiffness"] = [factor * each for each in case.model["stiffness"]]
    return case


def two_sensors(case):
    case.samples, case.model["sensors"] = case.samples[:, [1, 3]], [2, 4]
    return case


def sudden(time, start):
    return 1.0 * (time > start + 3)


VARIATIONS = {
    "ground measured": lambda seed: measured(building(seed)),
    "0.5 % noise": partial(building, noise=0.005),
    "0.5 % noise, ground measured": lambda seed: measured(building(seed, noise=0.005)),
    "20 % noise": partial(building, noise=0.2),
    "sudden changes": partial(building, change=sudden),
    "sudden changes, ground measured": lambda seed: measured(building(seed, change=sudden)),
    "stiffness given 50 % too high": lambda seed: started_at(1.5, building(seed)),
    "earthquake": partial(building, shaking=earthquake),
    "shaking starts at 4 s": partial(building, shaking=late),
    "ground moves between samples": partial(building, substeps=8),
    "forces on the floors": partial(building, floors=True),
    "sensors on floors 2 and 4": lambda seed: two_sensors(building(seed)),
    "1 storey": partial(building, storeys=1),
    "2 storeys at 200 Hz": partial(building, storeys=2, rate=200.0),
    "8 storeys": partial(building, storeys=8),
}


def track(case, **options):
    with dask.config.set(scheduler="synchronous"):
        return ew.track(case.samples, case.model, rate=case.rate, device="cpu", **options)


def score(case, result):
    """`accuracy`, the share of each half within the particles' support, and that collapsed."""
    truth = np.transpose(
        [np.interp(result.time, np.arange(len(each)) / case.rate, each) for each in case.truth.T]
    )
    low, high = (result[name].values[:, : truth.shape[1]] for name in ("low", "high"))
    supported = [each.mean() for each in np.hsplit((low <= truth) & (truth <= high), 2)]
    scores = accuracy(result["mean"].values, result["std"].values, truth)
    return np.r_[scores, supported, result.collapsed.mean()]


def row(name, make, seeds, **options):
    start, scores = time.process_time(), []
    for seed in range(seeds):
        case = make(seed)
        scores.append(score(case, track(case, seed=seed, **options)))
    errors = np.ma.masked_invalid(np.array(scores)[:, :2])
    rms, worst = np.sqrt(np.mean(errors**2, axis=0)), errors.max(axis=0)
    pairs = [
        f"{100 * a:.1f} ({100 * b:.1f})" if a else "–" for a, b in zip(rms, worst, strict=True)
    ]
    shares = [f"{100 * share:.0f}" for share in np.mean(scores, axis=0)[2:]]
    return name, *pairs, *shares, f"{(time.process_time() - start) / seeds:.1f}"


def variations(seeds, names):
    def brief_row(name):
        cases = map(VARIATIONS[name], range(seeds))
        scores = [score(case, track(case, seed=seed)) for seed, case in enumerate(cases)]
        errors, shares = np.hsplit(100 * np.array(scores)[:, :4], 2)
        rms = np.sqrt(np.mean(errors**2, axis=0))
        return name, *(f"{x:.1f}" for x in rms), *(f"{x:.0f}" for x in shares.mean(axis=0))

    headings = ("the case, but", "k RMS %", "c RMS %", "k in 2σ %", "c in 2σ %")
    print_table(headings, map(brief_row, names or VARIATIONS))


def compare_filters(study, seeds, names):
    if study == "flutter":
        make, letters, options = flutter, "fd", {}
        filters = names or ("convolution", "joint")
    else:
        make, letters, options = building, "kc", {"particles": 2000}
        filters = names or ("decoupled", "joint", "plain", "convolution")
    kinds = ("RMS % (worst seed)", "in 2σ %", "in support %")
    headings = [f"{letter} {kind}" for kind in kinds for letter in letters]
    rows = (row(name, make, seeds, filter=name, **options) for name in filters)
    print_table((study, *headings, "no estimate %", "CPU s"), rows)
    truth = make(0).truth
    errors = 100 * accuracy(truth[:1], 0 * truth, truth)[:2]
    print("\nKeeping the starting values gives {:.1f} and {:.1f} %.".format(*errors))


def steady_structure(seeds):
    """Seeds run through the shares of unmeasured input, and in another order through the quiets."""
    shares, found = np.linspace(0, 0.3, seeds), []
    quiets = np.random.default_rng(0).permutation(np.linspace(0, 60, seeds))
    for seed, (quiet, share) in enumerate(zip(quiets, shares, strict=True)):
        case = unchanging(seed, quiet, share)
        result = track(case, seed=seed, inputs=0)
        mean, std = (result[name].values[-1, 0] / case.truth[0, 0] for name in ("mean", "std"))
        found.append((abs(mean - 1), std, not result.attrs["explained"]))
    errors, stds, warned = 100 * np.transpose(found)
    figures = np.sqrt(np.mean(errors**2)), errors.max(), 100 * np.mean(errors <= 2 * stds)
    headings = ("seeds", "final k, RMS error %", "worst %", "in 2σ %", "mean 2σ %", "warned of %")
    row = (f"{each:.1f}" for each in (*figures, 2 * stds.mean(), warned.mean()))
    print_table(headings, [(seeds, *row)])


def main(study="filters", seeds="20", *names):
    if study == "variations":
        variations(int(seeds), names)
    elif study == "unchanging":
        steady_structure(int(seeds))
    else:
        compare_filters(study, int(seeds), names)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""EFDD and pLSCF beside SSI and beside pyOMA2's: python -m benchmarks.opinions

Eigenwatch gets no setting, and its time is that of all of `identify`. pyOMA2 gets the decimation
that Eigenwatch chose, and its poles are picked with the truth in hand. Times are processor times
on one thread, from records in memory. pyOMA2's pLSCF takes a minute or more on some campaigns, so
`--campaigns` and `--methods` choose a part, and each time is printed as it comes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import eigenwatch as ew
from benchmarks.campaigns import N_CAMPAIGNS
from benchmarks.cases import identify, print_table, random_campaign, records_of, score_modes
from benchmarks.peer_accuracy import best_poles
from benchmarks.peers import ONE_THREAD, peer_python, save_records

OURS = {
    "SSI": {},
    "SSI, UPC": {"weighting": "upc"},
    "EFDD": {"method": "efdd"},
    "pLSCF": {"method": "plscf"},
}
PEER_ORDER = 40  # at most; its time grows quickly with the order


def our_result(structure, campaign, options):
    start = time.process_time()
    modes = identify(campaign, **options)
    seconds, score = time.process_time() - start, score_modes(structure, modes)
    found, picked = np.full((len(structure.poles), 5), np.nan), modes.isel(mode=score.found)
    spreads = picked.frequency_std, picked.damping_std
    found[score.true] = np.column_stack([picked.frequency, picked.damping, score.macs, *spreads])
    false = np.delete(modes.grade.values, score.found)
    return modes, {"found": found, "seconds": seconds, "false": [len(false), sum(false == "firm")]}


def peer_result(peer, structure, modes, files):
    band, method = modes.settings["bands"][-1], modes.settings["method"]
    job = {
        "method": method,
        "files": list(map(str, files)),
        "result": str(files[0].with_name("poles.npz")),
        "rate": modes.rate_hz,
        "references": int(modes.channel_reference.sum()),
        "decimation": band["decimation"],
        "order": min(band.get("max_order", 0), PEER_ORDER),
        "frequencies": structure.frequency_hz.tolist(),
    }
    print(json.dumps(job), file=peer.stdin, flush=True)
    with np.load(peer.stdout.readline().strip()) as saved:
        poles = dict(saved)
    truths = zip(structure.frequency_hz, structure.shapes.T, strict=True)
    found = [[*best_poles(poles, *truth), np.nan, np.nan] for truth in truths]
    return {"found": np.array(found), "seconds": float(poles["seconds"])}


def gather(seeds, methods):
    results, truths = defaultdict(list), []
    command = [peer_python(), Path(__file__).with_name("opinions_peer.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, env=os.environ | ONE_THREAD, **pipes) as peer:
        for options in methods.values():  # so that no import is timed
            identify(random_campaign(0, minutes=(1, 1))[1], **options)
        for seed in seeds:
            structure, campaign = random_campaign(seed)
            ones = np.ones(len(structure.poles))
            truths.append(np.column_stack([structure.frequency_hz, structure.damping_ratio, ones]))
            with tempfile.TemporaryDirectory() as folder:
                files = save_records(records_of(campaign), folder)
                for name, options in methods.items():
                    modes, result = our_result(structure, campaign, options)
                    results[name].append(result)
                    if "method" in options:
                        theirs = peer_result(peer, structure, modes, files)
                        results[f"pyOMA2's {name}"].append(theirs)
                        times = f"{result['seconds']:.2f} s, pyOMA2 {theirs['seconds']:.2f} s"
                        print(f"campaign {seed}, {name}: {times}", file=sys.stderr)
    return results, np.vstack(truths)


def row(name, results, true):
    own = results[name]
    found = np.vstack([each["found"] for each in own])
    seen = np.isfinite(found[:, 0])
    middle, tail = np.percentile(np.abs(found[seen, :3] / true[seen] - 1), [50, 90], axis=0)
    seconds, false, cover, ratio = sum(each["seconds"] for each in own), "", "", ""
    if name in OURS:
        false = "{} ({})".format(*np.sum([each["false"] for each in own], axis=0))
        inside = np.abs(found[seen, :2] - true[seen, :2]) < 1.96 * found[seen, 3:]
        cover = " / ".join(f"{share:.0%}" for share in inside.mean(axis=0))
    else:
        ours = results[name.removeprefix("pyOMA2's ")]
        ratio = f"{seconds / sum(each['seconds'] for each in ours):.1f}"
    errors = (
        f"{middle[0]:.3%} ({tail[0]:.3%})",
        f"{middle[1]:.1%} ({tail[1]:.1%})",
        f"{1 - middle[2]:.4f} ({1 - tail[2]:.4f})",
    )
    return name, f"{seen.sum()} of {len(seen)}", false, *errors, cover, f"{seconds:.1f} s", ratio


def main(n_campaigns=N_CAMPAIGNS, names=tuple(OURS)):
    warnings.simplefilter("ignore", ew.EigenwatchWarning)
    with threadpool_limits(1):
        results, true = gather(range(n_campaigns), {name: OURS[name] for name in names})
    errors = ("frequency error", "damping error", "MAC", "95 % intervals that cover")
    headings = ("method", "found", "false (firm)", *errors, "time", "times ours")
    print_table(headings, [row(name, results, true) for name in results])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=N_CAMPAIGNS)
    parser.add_argument("--methods", nargs="+", choices=OURS, default=list(OURS))
    arguments = parser.parse_args()
    main(arguments.campaigns, arguments.methods)

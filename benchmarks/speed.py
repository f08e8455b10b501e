"""The Z24-sized job beside pyOMA, one thread each: python -m benchmarks.speed PEER_PYTHON

PEER_PYTHON is the interpreter of an environment that has pyoma-toolbox. Times are of the
processor, without imports and loading. Both take the references as the past, 50 block rows and
orders up to 100.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import eigenwatch as ew
from benchmarks.cases import identify, print_table, records_of
from eigenwatch.workflows.demo import RATE_HZ, demo_campaign

LIKE_PYOMA = {"decimation": 1, "block_rows": 50, "past_channels": 0, "max_order": 100}
SINGLE_ORDER = 40
REPEATS = 3
PATIENCE_SECONDS, IMPORT_ALLOWANCE = 170, 10  # a peer that takes longer is stopped


def our_seconds(campaign, **options):
    start = time.process_time()
    identify(campaign, **options)
    return time.process_time() - start


def peer_seconds(python, folder, single_order):
    job = {"rate": RATE_HZ, "n_references": 5, "block_rows": 50, "max_order": 100}
    arguments = json.dumps(job | {"single_order": single_order})
    script, result = Path(__file__).with_name("pyoma_merge.py"), folder / "result.json"
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    command = [python, script, folder / "records.npy", arguments, result]
    options = {"env": os.environ | threads, "check": True, "capture_output": True}
    before = os.times().children_user
    try:
        subprocess.run(command, timeout=PATIENCE_SECONDS, **options)
    except subprocess.TimeoutExpired:
        return os.times().children_user - before - IMPORT_ALLOWANCE, "over "
    return json.loads(result.read_text())["seconds"], ""


def beside_peer(campaign, python):
    with tempfile.TemporaryDirectory() as name:
        np.save(Path(name, "records.npy"), records_of(campaign))
        for single_order in (None, SINGLE_ORDER):
            options = LIKE_PYOMA | {"order_step": 1, "uncertainty": bool(single_order)}
            # Ours runs before and after the peer's, in case the machine's pace changes.
            ours = [our_seconds(campaign, **options) for _ in range(REPEATS)]
            theirs, over = peer_seconds(python, Path(name), single_order)
            ours = np.median(ours + [our_seconds(campaign, **options) for _ in range(REPEATS)])
            job = "with uncertainty (pyOMA: one order)" if single_order else "every order"
            yield job, f"{over}{theirs:.1f} s", f"{ours:.2f} s", f"{over}{theirs / ours:.1f}"


def main():
    # Bare arrays, as pyOMA gets: no geometry.
    campaign = ew.open(records_of(demo_campaign()[1]), rate=RATE_HZ, references=list(range(5)))
    identify(campaign)  # imports
    print_table(("job", "pyOMA", "Eigenwatch", "ratio"), beside_peer(campaign, sys.argv[1]))
    for title, options in (("these settings", LIKE_PYOMA | {"order_step": 1}), ("defaults", {})):
        times = [
            [our_seconds(campaign, uncertainty=on, **options) for on in (False, True)]
            for _ in range(REPEATS)
        ]
        without, with_ = np.median(times, axis=0)
        print(f"{title}: {without:.2f} s, and {with_ / without:.2f} times that with uncertainty")


if __name__ == "__main__":
    main()

"""The Z24-sized job beside the peers: python -m benchmarks.speed whole|long|compute|stages

`long` is `whole` with records ten times as long.
"""

import compileall
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from dask.callbacks import Callback
from dask.utils import key_split

import eigenwatch as ew
from benchmarks.cases import identify, print_table, records_of
from benchmarks.peers import run_peer, save_records
from benchmarks.processes import EIGENWATCH, measure
from eigenwatch.workflows.simulation.bridge_demo import RATE_HZ, SAMPLES, demo_campaign

SHARED = {"decimation": 1, "block_rows": 50, "max_order": 100}
PEERS_JOB = SHARED | {"rate": RATE_HZ, "n_references": 5}
OUR_JOB = SHARED | {"past_channels": 0, "order_step": 1}
RECORDS = {"rate": RATE_HZ, "references": "0,1,2,3,4"}
UNCERTAIN_ORDER = 40
ROUNDS, REPEATS = 3, 3
STAGES = {
    "survey": ("survey", "join-surveys"),
    "covariances": ("lag-sums", "join-lag-sums", "covariances"),
    "merge": ("hankel", "state-basis", "right-normalise", "reference-rows", "shift", "join-shifts"),
    "poles at every order": ("poles", "join-poles"),
    "uncertainty": ("sensitivities", "uncertainty", "join-uncertainty"),
    "grading": ("candidates", "identify-part", "repetition", "check-setup", "sensor-view"),
}
LIKE_FOR_LIKE = ("covariances", "merge", "poles at every order")
REST = "planning, sensor checks and Dask"


def seconds_of(function, *arguments, **options):
    start = time.process_time()
    function(*arguments, **options)
    return time.process_time() - start


def stage_seconds(campaign, **options):
    """Processor time by stage, with the tasks run one after another."""
    stage_of = {task: stage for stage, tasks in STAGES.items() for task in tasks}
    seconds = Counter(dict.fromkeys(STAGES, 0.0))

    def clock(sign):
        def count(key, *_):
            if stage := stage_of.get(key_split(key)):
                seconds[stage] += sign * time.process_time()

        return count

    with Callback(pretask=clock(-1), posttask=clock(1)):
        total = seconds_of(identify, campaign, **options)
    seconds[REST] = total - seconds.total()
    return seconds


def whole(files, rounds=ROUNDS, slower_peers=("pyOMA PoGER", "pyOMA2")):
    """Runs take turns, so that all meet the same machine. The slower peers run once."""
    flags = [part for key, value in RECORDS.items() for part in (f"--{key}", value)]
    ours = (*EIGENWATCH, "identify", *files, *flags, "-o", files[0].parent / "modes", "--overwrite")
    compileall.compile_dir(Path(ew.__file__).parent, quiet=1)  # as pip has done for the peers
    measure(*ours)  # matplotlib lists the fonts at its first start
    runs = {"Eigenwatch": [measure(*ours)]}
    for method in ("pyOMA PreGER",) * rounds + slower_peers:
        runs.setdefault(method, []).append(run_peer(method, files, {}, **PEERS_JOB)[0])
        runs["Eigenwatch"].append(measure(*ours))
    seconds = {name: np.median([cost.seconds for cost in costs]) for name, costs in runs.items()}
    peaks = {name: max(cost.megabytes for cost in costs) for name, costs in runs.items()}
    rows = [
        (name, f"{taken:.1f} s", f"{taken / seconds['Eigenwatch']:.1f}", f"{peaks[name]:,.0f} MB")
        for name, taken in seconds.items()
    ]
    length = len(np.load(files[0], mmap_mode="r"))
    print_table((f"{length:,} samples a setup", "time", "over ours", "peak memory"), rows)


def long(files):
    whole(files, rounds=2, slower_peers=())


def compute(files):
    campaign = ew.open([np.load(file) for file in files], **RECORDS)
    identify(campaign)  # imports
    theirs, plain, uncertain = [], [], []

    def take_our_turn():
        for _ in range(REPEATS):
            plain.append(stage_seconds(campaign, uncertainty=False, **OUR_JOB))
            uncertain.append(stage_seconds(campaign, **OUR_JOB).total())

    for _ in range(ROUNDS):
        theirs.append(run_peer("pyOMA PreGER", files, **PEERS_JOB)[1]["seconds"])
        take_our_turn()
    one_order = run_peer("pyOMA PreGER", files, uncertain_order=UNCERTAIN_ORDER, **PEERS_JOB)[1]
    take_our_turn()
    jobs = {
        "covariances, merge and poles": (
            theirs,
            [sum(each[stage] for stage in LIKE_FOR_LIKE) for each in plain],
        ),
        "the same, ours with survey, picking and checks": (theirs, [s.total() for s in plain]),
        "all that with uncertainty; pyOMA at one order only": (one_order["seconds"], uncertain),
    }
    medians = {job: [np.median(side) for side in sides] for job, sides in jobs.items()}
    rows = [(job, f"{a:.1f} s", f"{b:.2f} s", f"{a / b:.1f}") for job, (a, b) in medians.items()]
    print_table(("one thread", "pyOMA PreGER", "Eigenwatch", "ratio"), rows)


def stages(files):
    folder = files[0].parent

    def once(number):
        reading = seconds_of(lambda: [np.load(file) for file in files])
        seconds = {"reading the files with NumPy": reading}
        seconds["reading and screening"] = seconds_of(ew.open, files, **RECORDS)
        seconds |= stage_seconds(campaign)
        writing = seconds_of(ew.write_modes, modes, folder / str(number))
        return seconds | {"results, report and pictures": writing}

    campaign = ew.open(files, **RECORDS)
    modes = identify(campaign)
    runs = [once(number) for number in range(ROUNDS * REPEATS)]
    medians = {stage: np.median([run[stage] for run in runs]) for stage in runs[0]}
    reading = next(iter(medians.values()))
    rows = [(stage, f"{t:.2f} s", f"{t / reading:.1f}") for stage, t in medians.items()]
    print_table(("stage, with every default", "processor time", "over reading"), rows)


if __name__ == "__main__":
    part = {each.__name__: each for each in (whole, long, compute, stages)}[sys.argv[1]]
    samples = SAMPLES * (10 if part is long else 1)
    with tempfile.TemporaryDirectory() as name:
        part(save_records(records_of(demo_campaign(samples=samples)[1]), name))

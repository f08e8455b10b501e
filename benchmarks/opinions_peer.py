"""pyOMA2's EFDD and pLSCF on one campaign after another. `opinions.py` runs this script.

Each line of standard input is a job as JSON. Each answer is the name of a file with the seconds of
processor time, and the poles as (order, pole), NaN where there is none.
"""

import json
import logging
import sys
import time
import warnings
from contextlib import redirect_stdout, suppress

import numpy as np
from pyoma2.algorithms.fdd import EFDD_MS
from pyoma2.algorithms.plscf import pLSCF_MS
from pyoma2.setup.multi import MultiSetup_PreGER

SEGMENT = 2048  # its default of 1,024 lines would widen the narrowest bells


def run(method, records, job):
    setups = MultiSetup_PreGER(
        job["rate"], [list(range(job["references"]))] * len(records), records
    )
    if job["decimation"] > 1:
        setups.decimate_data(q=job["decimation"])
    setups.add_algorithms(method)
    setups.run_all()
    return method


def efdd(records, job):
    """It is told the true frequencies. Only one extraction of all modes together is timed."""
    start, true = time.process_time(), job["frequencies"]
    method = run(EFDD_MS(name="efdd", nxseg=SEGMENT), records, job)
    line = job["rate"] / job["decimation"] / SEGMENT

    def extract(frequencies):
        middle = np.median(frequencies)
        method.mpe(frequencies, DF1=max(0.01 * middle, 1.5 * line), DF2=0.1 * middle)
        found = method.result
        return list(zip(np.ravel(found.Fn), np.ravel(found.Xi), found.Phi.T, strict=True))

    with suppress(ValueError, IndexError, TypeError):
        extract(true)
    seconds, found = time.process_time() - start, []
    # Bands that suit each mode are fairer to its accuracy, and one failure then costs one mode.
    for frequency in true:
        with suppress(ValueError, IndexError, TypeError):
            found += extract([frequency])
    return seconds, *(np.array([[mode[k] for mode in found]]) for k in range(3))


def plscf(records, job):
    start = time.process_time()
    poles = run(pLSCF_MS(name="plscf", ordmax=job["order"], nxseg=SEGMENT), records, job).result
    seconds = time.process_time() - start
    return seconds, poles.Fn_poles.T, poles.Xi_poles.T, poles.Phi_poles.swapaxes(0, 1)


def main():
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        job = json.loads(line)
        records = [np.load(file) for file in job["files"]]
        with redirect_stdout(sys.stderr):
            found = {"efdd": efdd, "plscf": plscf}[job["method"]](records, job)
        names = ("seconds", "frequency", "damping", "shapes")
        np.savez(job["result"], **dict(zip(names, found, strict=True)))
        print(job["result"], flush=True)


if __name__ == "__main__":
    main()

"""Time pyOMA's PreGER merge. Run by `speed.py`, with the Python of pyOMA's own environment."""

import json
import logging
import sys
import time
from pathlib import Path

import numpy as np
from pyOMA.core.MultiSetupSSI import PreGERSSI, VarPreGERSSI
from pyOMA.core.PreProcessingTools import PreProcessSignals

UNCERTAINTY_BLOCKS = 10  # as many as Eigenwatch takes for this job


def merge(records, rate, n_references, block_rows, max_order, single_order):
    method = VarPreGERSSI() if single_order else PreGERSSI()
    for number, record in enumerate(records):
        signals = PreProcessSignals(record, rate, ref_channels=list(range(n_references)))
        nodes = [f"{k}" if k < n_references else f"{number}-{k}" for k in range(record.shape[1])]
        signals.add_chan_dofs([[k, node, 0.0, 90.0, node] for k, node in enumerate(nodes)])
        blocks = UNCERTAINTY_BLOCKS if single_order else None
        signals.corr_blackman_tukey(2 * block_rows + 1, n_segments=blocks)
        method.add_setup(signals)
    method.pair_channels()
    method.build_subspace_matrices(block_rows)
    if single_order:
        method.compute_modal_params(single_order + 1, orders=[single_order])
    else:
        method.compute_modal_params(max_order)
    return method.modal_frequencies[single_order or 40]


def main():
    logging.disable(logging.CRITICAL)
    records = list(np.load(sys.argv[1]))
    start = time.process_time()
    frequencies = merge(records, **json.loads(sys.argv[2]))
    result = {"seconds": time.process_time() - start, "frequencies": frequencies.tolist()}
    Path(sys.argv[3]).write_text(json.dumps(result))


if __name__ == "__main__":
    main()

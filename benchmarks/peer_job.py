"""A peer's merge of npy files that start with their references. `peers.py` runs this script.

It saves the seconds of processor time, and the poles as (order, pole), NaN where there is none.
"""

import json
import logging
import sys
import time

import numpy as np

UNCERTAINTY_BLOCKS = 10  # as many as Eigenwatch takes for the Z24-sized job


def pyoma_signals(records, rate, n_references, block_rows, decimation, blocks=None):
    from pyOMA.core.PreProcessingTools import PreProcessSignals

    for number, record in enumerate(records):
        signals = PreProcessSignals(record, rate, ref_channels=list(range(n_references)))
        nodes = [f"{k}" if k < n_references else f"{number}-{k}" for k in range(record.shape[1])]
        signals.add_chan_dofs([[k, node, 0.0, 90.0, node] for k, node in enumerate(nodes)])
        if decimation > 1:
            signals.decimate_signals(decimation)
        signals.corr_blackman_tukey(2 * block_rows + 1, n_segments=blocks)
        yield signals


def pyoma_poles(method):
    frequency = np.where(method.modal_frequencies > 0, method.modal_frequencies, np.nan)
    return frequency, method.modal_damping / 100, method.mode_shapes.T


def pyoma_preger():
    from pyOMA.core.MultiSetupSSI import PreGERSSI, VarPreGERSSI

    def merge(records, *, max_order, uncertain_order=None, **job):
        method = VarPreGERSSI() if uncertain_order else PreGERSSI()
        for signals in pyoma_signals(records, blocks=uncertain_order and UNCERTAINTY_BLOCKS, **job):
            method.add_setup(signals)
        method.pair_channels()
        method.build_subspace_matrices(job["block_rows"])
        if uncertain_order:
            method.compute_modal_params(uncertain_order + 1, orders=[uncertain_order])
        else:
            method.compute_modal_params(max_order)
        return pyoma_poles(method)

    return merge


def pyoma_poger():
    from pyOMA.core.SSICovRef import PogerSSICovRef

    def merge(records, *, max_order, **job):
        method = PogerSSICovRef()
        for signals in pyoma_signals(records, **job):
            method.add_setup(signals)
        method.pair_channels()
        method.build_merged_subspace_matrix(job["block_rows"])
        method.compute_modal_params(max_order)
        return pyoma_poles(method)

    return merge


def pyoma2_preger():
    from pyoma2.algorithms.ssi import SSI_MS
    from pyoma2.setup.multi import MultiSetup_PreGER

    def merge(records, *, rate, n_references, block_rows, decimation, max_order):
        setups = MultiSetup_PreGER(rate, [list(range(n_references))] * len(records), records)
        if decimation > 1:
            setups.decimate_data(q=decimation)
        # With a step of 2 it would halve the orders.
        method = SSI_MS(name="merge", method="cov", br=block_rows, ordmax=max_order, step=1)
        setups.add_algorithms(method)
        setups.run_all()
        poles = method.result
        return poles.Fn_poles.T, poles.Xi_poles.T, poles.Phi_poles.swapaxes(0, 1)

    return merge


METHODS = {"pyOMA PreGER": pyoma_preger, "pyOMA PoGER": pyoma_poger, "pyOMA2": pyoma2_preger}


def main(method, job, result, *files):
    logging.disable(logging.CRITICAL)
    merge, records = METHODS[method](), [np.load(file) for file in files]
    start = time.process_time()
    frequency, damping, shapes = merge(records, **json.loads(job))
    seconds = time.process_time() - start
    np.savez(result, seconds=seconds, frequency=frequency, damping=damping, shapes=shapes)


if __name__ == "__main__":
    main(*sys.argv[1:])

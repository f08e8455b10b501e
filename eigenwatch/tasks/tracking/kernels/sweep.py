"""The filters' loops over samples.

A sample has one stage for each bank, or two in the convolution filter. In a stage every block of
particles moves by itself, and then the whole bank is concluded. Threads take the blocks by ticket,
and whichever finishes a stage's last block concludes it: any number of threads gives one result.
"""

from eigenwatch.tasks.arrays import Indices, Real
from eigenwatch.tasks.tracking.kernels.atomics import count_of, count_up, give_way
from eigenwatch.tasks.tracking.kernels.compiling import device_function, kernel
from eigenwatch.tasks.tracking.kernels.convolution import (
    factorise,
    fit_kernel,
    redraw,
    weigh_observations,
)
from eigenwatch.tasks.tracking.kernels.discretise import Work, carve, discretise, value_at
from eigenwatch.tasks.tracking.kernels.draws import (
    REDRAW,
    RESAMPLE,
    WALK,
    fill_normal,
    subkey,
    uniform,
)
from eigenwatch.tasks.tracking.kernels.lanes import LANES, absolute, gather, spread, view
from eigenwatch.tasks.tracking.kernels.layout import (
    CENTRE,
    CONVOLUTION,
    KALMAN,
    PACE,
    PLAIN,
    Method,
    SegmentArrays,
    System,
)
from eigenwatch.tasks.tracking.kernels.selection import normalise, resample, summarise
from eigenwatch.tasks.tracking.kernels.states import (
    draw_observation,
    draw_state,
    kalman_step,
    weigh_state,
)

# The logarithm of a factor on a noise level is reflected here, at about a fifth. In a free decay it
# would fall without end, and the next blow would then be put down to the structure.
_LOWEST_FACTOR = -1.5
# Each counter has a cache line to itself.
_TAKEN, _FINISHED, _CONCLUDED, N_COUNTERS = 0, 16, 32, 48


@kernel
def sweep(
    system: System, method: Method, run: SegmentArrays, counters: Indices, scratch: Real
) -> None:
    """One thread's share of a run."""
    work, n_blocks, n_own = carve(system, scratch), run.clouds.shape[2], method.owned.shape[1] - 1
    convolving = method.kind == CONVOLUTION
    n_stages, prepared = 2 if convolving else len(method.owned), -1
    while True:
        phase, block = divmod(count_up(counters, _TAKEN), n_blocks)
        sample, stage = divmod(phase, n_stages)
        if sample >= len(run.data):
            return
        while count_of(counters, _CONCLUDED) < phase:
            give_way()
        bank, half = (0, stage) if convolving else (stage, sample % 2)
        cloud, row, log_weights = (
            run.clouds[1 - half, bank],
            run.data[sample],
            run.log_weights[bank],
        )
        owned = method.owned[bank, 1 : 1 + method.owned[bank, 0]]
        key = subkey(subkey(method.key, run.first_sample + sample), bank)
        particle = view(cloud, block * cloud.shape[1], 1)
        gather(run.clouds[half, bank], run.ancestors[bank, block * LANES :], particle)
        state = view(cloud, block * cloud.shape[1] + n_own, 1)
        redrawing = convolving and stage == 1

        if redrawing:
            stop, widths = n_own + system.n_states, method.bandwidths
            fill_normal(work.vector, stop, subkey(key, REDRAW), block)
            for part, (first, last) in enumerate(((0, n_own), (n_own, stop))):
                redraw(particle, first, last, run.kernel, widths[part], method.shrink, work.vector)
        else:
            if prepared != phase:
                prepared = phase
                _share_values(system, run.centre, work)
            fill_normal(work.vector, len(owned), subkey(key, WALK), block)
            for i, which in enumerate(owned):
                step = method.steps[which] * row[PACE]
                # A logarithm falls by half its variance, so that the mean of the value holds.
                drift = 0.0 if system.unit[which] else 0.5 * step * step
                particle[i] += step * work.vector[i] - drift
                if which >= system.n_structural:
                    particle[i] = _LOWEST_FACTOR + absolute(particle[i] - _LOWEST_FACTOR)
                work.values[which] = value_at(particle[i], system.start[which], system.unit[which])
            discretise(system, work, row)
            logs = view(log_weights, 0, 1)
            if method.kind == KALMAN:
                logs[block] += kalman_step(system, work, row, state)
            else:
                draw_state(system, work, row, state, key, block)
                if method.kind == PLAIN:
                    logs[block] += weigh_state(system, work, row, state)
                else:
                    draw_observation(system, work, state, key, block)

        if count_up(counters, _FINISHED) + 1 < (phase + 1) * n_blocks:
            continue
        health = run.health[sample, bank]
        if convolving:
            _fill(run.weights, 1 / len(run.weights))
        if convolving and not redrawing:
            _convolve(system.n_states, method, run, cloud, row, health, work)
        elif not convolving:
            normalise(log_weights, run.weights, health)
        if redrawing or not convolving:
            summarise(system, owned, cloud, run.weights, run.statistics[sample])
            for which in owned:
                run.centre[which] = run.statistics[sample, CENTRE, which]
        if not redrawing and (convolving or health[1] < method.resample_below):
            resample(run.weights, uniform(subkey(key, RESAMPLE)), run.ancestors[bank], log_weights)
        else:
            for i in range(len(run.weights)):
                run.ancestors[bank, i] = i
        count_up(counters, _CONCLUDED)


@device_function
def _fill(array: Real, value: float) -> None:
    for i in range(len(array)):
        array[i] = value


@device_function
def _share_values(system: System, centre: Real, work: Work) -> None:
    for i in range(len(centre)):
        work.values[i] = value_at(spread(centre[i]), system.start[i], system.unit[i])


@device_function
def _convolve(
    n_states: int,
    method: Method,
    run: SegmentArrays,
    cloud: Real,
    row: Real,
    health: Real,
    work: Work,
) -> None:
    """Weigh the particles and fit the kernels: to the predicted cloud, or with shrinkage to the
    weighted one, whose variance is to be kept."""
    n_own, log_weights, kernel = method.owned.shape[1] - 1, run.log_weights[0], run.kernel
    stop = n_own + n_states
    fit_kernel(cloud, run.weights, stop, cloud.shape[1], kernel)
    weigh_observations(cloud, row, stop, kernel, method.bandwidths[2], log_weights, work.vector)
    if method.shrink:
        normalise(log_weights, run.weights, health)
    for first, last in ((0, n_own), (n_own, stop)):
        fit_kernel(cloud, run.weights, first, last, kernel)
        factorise(kernel, first, last)
    if not method.shrink:
        normalise(log_weights, run.weights, health)


@kernel
def innovate(
    system: System, data: Real, path: Real, offsets: Real, states: Real, out: Real, scratch: Real
) -> None:
    """Kalman filters whose coordinates are `path` (sample, parameter) + `offsets` (block,
    parameter, lane). `out` is (block, sample, sensor, [innovation, its variance], lane)."""
    work, n_parameters, width = carve(system, scratch), path.shape[1], 2 * len(system.sensors)
    for block in range(len(offsets)):
        shifts, state = view(offsets, block * n_parameters, 1), view(states[block], 0, 1)
        results = view(out[block], 0, width)
        for sample in range(len(data)):
            for i in range(n_parameters):
                coordinate = path[sample, i] + shifts[i]
                work.values[i] = value_at(coordinate, system.start[i], system.unit[i])
            discretise(system, work, data[sample])
            kalman_step(system, work, data[sample], state)
            for i in range(width):
                results[sample, i] = work.innovations[i]

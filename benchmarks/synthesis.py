"""The figures of docs/synthesis.md: python -m benchmarks.synthesis [PART ...]

The parts are waves, examples, speed and tones.
"""

import sys
import time
from itertools import chain

import dask
import numpy as np

import eigenwatch as ew
from benchmarks import synthesis_cases as cases
from benchmarks.cases import identify, print_table, records_of
from benchmarks.synthesis_peer import SinusoidFilter, plain_series
from eigenwatch.tasks.synthesis.series import run_filter

BEAM = "moving-support-beam/slow_10steps_test0.txt"


def synthesize(source, model=None, **options):
    """The one model of a source, without a cluster."""
    with dask.config.set(scheduler="synchronous"):
        (result,) = ew.synthesize(source, model, **options)
    return result


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def waves_converge(seed):
    """Is the number right? Is every frequency within 0.5 % and every amplitude within 10 % RMS?"""
    case = cases.random_waves(seed)
    model = synthesize(case.samples, rate=case.rate, sinusoids="auto")
    if model.sizes["component"] != len(case.frequency):
        return False, False
    frequency, amplitude = case.errors_of(model)
    return True, rms(frequency, 1).max() < 0.005 and rms(amplitude, 1).max() < 0.1


def lags_converge(seed):
    """Is the number right? Is every rate and gain within 10 %?"""
    record, rates, gains = cases.random_lags(seed)
    model = synthesize(record, rate=1, exponentials="auto", inputs=0)
    if model.sizes["exponential"] != len(rates):
        return False, False
    names = [f"{kind}_{k + 1}" for kind in ("rate", "gain") for k in range(len(rates))]
    return True, np.allclose(model.value.sel(parameter=names), [*rates, *gains], rtol=0.1, atol=0)


def decay_errors(seed):
    """Each mode's relative error in frequency, and in damping in deviations; None if miscounted."""
    record, frequency, damping = cases.random_decay(seed)
    model = synthesize(record, rate=100, sinusoids="auto")
    if model.sizes["component"] != len(frequency):
        return None
    return model.mean_frequency.values / frequency - 1, (
        (model.damping - damping) / model.damping_std
    ).values


def step_errors(seed):
    """Both rates' errors in deviations; None if `auto` does not choose two."""
    record, rates = cases.drifting_step(seed)
    model = synthesize(record, rate=1, exponentials="auto", inputs=0)
    if model.sizes["exponential"] != 2:
        return None
    return ((model.value[:2] - rates) / model.value_std[:2]).values


def prediction_error(model, seed=0):
    """The worse output's RMS error under 10 s of random steps, as a share of its deviation."""
    fresh = cases.random_steps(np.random.default_rng([12, seed]), 1000, 37)
    truth = cases.box_response(fresh)
    response = ew.predict(model, fresh, rate=cases.BOX_RATE).response.values
    return np.max(rms(response - truth, 0) / truth.std(axis=0))


def drifting_errors(seed=0):
    record = cases.box_record(cases.square_wave(20), 0.01, seed, rates=cases.drifting_rates)
    model = synthesize(record, ew.GreyBox(drifting=True), rate=cases.BOX_RATE, inputs=0)
    return rms(model.rate.values / cases.drifting_rates(model.time.values) - 1, 0)


def damping_near(modes, frequency):
    return float(modes.damping[np.abs(modes.frequency.values - frequency).argmin()])


def roller_correlation(path, time_s, frequency):
    campaign = ew.open(path, channels="PinLoc")
    roller = records_of(campaign)[0][:, 0]
    position = np.interp(time_s, np.arange(len(roller)) / campaign.setups[0].rate_hz, roller)
    return np.corrcoef(frequency, position)[0, 1]


def waves():
    rows = []
    for noise in (0.001, 0.01, 0.1, 0.5):
        case = cases.first_example(noise)
        errors = case.errors_of(synthesize(case.samples, rate=case.rate, sinusoids=2))
        hertz, share = errors[0] * [[22], [50]], 100 * errors[1]
        cells = (rms(hertz, 1).max(), np.abs(hertz).max(), rms(share, 1).max(), np.abs(share).max())
        rows.append((noise, *(f"{each:.2g}" for each in cells)))
    print_table(("noise", "Hz, RMS", "Hz, worst", "amplitude %, RMS", "%, worst"), rows)


def box():
    for method in ("ekf", "ukf"):
        records = (cases.box_record(cases.square_wave(), 0.02, seed) for seed in range(10))
        models = (synthesize(r, ew.GreyBox(filter=method), rate=100, inputs=0) for r in records)
        errors = [prediction_error(model, seed) for seed, model in enumerate(models)]
        yield f"{method.upper()}: RMS error under a fresh input, worst of 10", f"{max(errors):.2%}"
    yield "UKF: RMS error of drifting rates", " and ".join(f"{e:.2%}" for e in drifting_errors())


def mixtures():
    for name, trial in (("sinusoids", waves_converge), ("exponentials", lags_converge)):
        converged = sum(trial(seed)[1] for seed in range(100))
        yield f"of 100 mixtures of {name}, rightly counted and converged", converged


def imperfect():
    decays = [each for each in map(decay_errors, range(100)) if each is not None]
    frequency, damping = np.hstack(decays)
    yield "of 100 free decays, rightly counted", len(decays)
    yield "their worst error in frequency", f"{np.abs(frequency).max():.2%}"
    yield "their dampings within the 95 % interval", f"{np.mean(np.abs(damping) < 1.96):.0%}"
    steps = [each for each in map(step_errors, range(100)) if each is not None]
    yield "of 100 step tests in a drifting room, rightly counted", len(steps)
    yield "their rates within the 95 % interval", f"{np.mean(np.abs(steps) < 1.96):.0%}"


def speed():
    def seconds(function, *arguments):
        start = time.process_time()
        function(*arguments)
        return time.process_time() - start

    rows, turn = [], np.arange(10_000) / 1000
    for count in (1, 2, 4):
        frequency = 22 * np.arange(1, count + 1)[:, None] + np.sin(turn)
        series, data = plain_series(cases.waves(1000, frequency, 1.0, 0.03))
        run_filter(series, data)  # compiles
        pairs = [
            (seconds(SinusoidFilter(series).run, data.samples), seconds(run_filter, series, data))
            for _ in range(5)
        ]
        theirs, ours = 1e6 * np.median(pairs, axis=0) / len(turn)
        rows.append((count, f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.0f}"))
    print_table(("sinusoids", "filterpy, µs a sample", "Eigenwatch", "ratio"), rows)


def tones():
    variants = {
        "±6 %, as strong as the record": {},
        "±6 %, 10 times as strong": {"size": 10},
        "±1.5 %": {"span": 0.015},
        "±6 %, wandering, 5 times as strong": {"size": 5, "wander": 0.01},
        "±6 %, wandering, as a force": {"size": 3, "forced": True, "wander": 0.01},
    }
    rows = []
    for seed, (name, options) in enumerate(variants.items()):
        _, quiet, loud = cases.tone_across_a_mode(seed, **options)
        runs = (quiet, False), (loud, False), (loud, True)
        found = [identify(each, rate=50, remove_harmonics=on) for each, on in runs]
        cells = (f"{100 * damping_near(each, 11):.2f} ({each.sizes['mode']})" for each in found)
        rows.append((name, *cells))
    print_table(("tone", "without it", "with it", "removed"), rows)


def examples():
    print_table(("case", "result"), chain(box(), mixtures(), imperfect()))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (waves, examples, speed, tones)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import eigenwatch as ew
from benchmarks import synthesis as figures
from benchmarks import synthesis_cases as cases
from benchmarks.synthesis import rms, synthesize

TIME = np.arange(2500) / 250
SWING = np.sin(2 * np.pi * 0.2 * TIME)
NOISE = np.random.default_rng(0).standard_normal(len(TIME))


def test_the_papers_first_example():
    case = cases.first_example(0.001)
    frequency, amplitude = case.errors_of(synthesize(case.samples, rate=1000, sinusoids=2))
    assert np.abs(frequency * [[22], [50]]).max() < 0.005  # half a unit of the fourth digit
    assert np.abs(amplitude).max() < 0.01


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("trial", [figures.waves_converge, figures.lags_converge])
def test_random_mixtures_get_their_number_and_converge(trial, seed):
    assert trial(seed) == (True, True)


@pytest.mark.parametrize(
    ("frequency", "amplitude", "options"),
    [
        ([4 * 25 ** (TIME / 10)], [[1]], {}),
        ([20 + 3 * TIME, 61 - 3 * TIME], [[1], [0.8]], {}),
        ([30 + 0 * TIME, 31 + 0 * TIME], [[1], [0.6]], {}),
        ([0.6 + 0 * TIME], [[1]], {}),
        ([12 + 0 * TIME, 33 + 0 * TIME], np.exp(np.outer([-0.2, -0.3], TIME)), {}),
        (np.outer([1, 2, 3], 20 + SWING), [[0.2], [1], [0.5]], {"harmonic": True}),
    ],
    ids=["sweep", "crossing", "close", "six periods", "decays", "weak fundamental"],
)
def test_kinds_of_sinusoids(frequency, amplitude, options):
    case = cases.waves(250, frequency, amplitude, 0.01)
    model = synthesize(case.samples, rate=250, sinusoids=len(frequency), **options)
    frequency, amplitude = case.errors_of(model)
    assert rms(frequency, 1).max() < 0.002
    assert rms(amplitude, 1).max() < 0.02


@pytest.mark.parametrize(
    ("other", "options"),
    [
        (0.5 * np.sin(400 * TIME), {}),
        (5 * np.sin(2 * np.pi * 43 * TIME), {"max_frequency": 40}),
        (5 * np.sin(30 * TIME), {"min_frequency": 10}),
        (1e4 + 0.3 * TIME, {}),
        (20.0 * (np.arange(len(TIME)) % 400 == 99), {}),
        (np.where((np.arange(len(TIME)) % 9 == 0) | (abs(TIME - 5) < 0.1), np.nan, 0), {}),
    ],
    ids=["weaker tone", "tone above", "tone below", "offset", "spikes", "gaps"],
)
def test_what_else_is_in_the_record_does_not_disturb(other, options):
    case = cases.waves(250, [22 + SWING], 1.0, 0.01)
    model = synthesize(1e-6 * (case.samples + other), rate=250, sinusoids=1, **options)
    frequency, amplitude = case.errors(model.time, model.frequency.T, 1e6 * model.amplitude.T)
    assert rms(frequency) < 0.001
    assert rms(amplitude) < 0.01


def test_an_oversampled_record_is_decimated_and_keeps_its_times():
    case = cases.first_example(0.05, rate=20_000, seconds=4)
    case.samples[::997] = np.nan
    model = synthesize(case.samples, rate=20_000, sinusoids=2)
    assert model.attrs["settings"]["decimation"] >= 20
    frequency, amplitude = case.errors_of(model)
    assert rms(frequency) < 2e-4  # a shift by the filter's delay would give 1e-3
    assert rms(amplitude) < 0.005


def test_stated_deviations_match_the_errors():
    case = cases.waves(250, [22 + SWING], [1 + 0.3 * SWING], 0.1)
    model = synthesize(case.samples, rate=250, sinusoids=1)
    assert float(model.noise_std[0]) == pytest.approx(0.1, rel=0.1)
    for name in ("frequency", "amplitude"):
        errors = model[name].values[:, 0] - getattr(case, name)[0]
        assert 0.4 < rms(errors / model[f"{name}_std"].values[:, 0]) < 1.5


def test_noise_has_no_terms_and_says_so():
    assert synthesize(NOISE, rate=250, sinusoids="auto").sizes["component"] == 0
    assert synthesize(NOISE, rate=250, exponentials="auto").sizes["exponential"] == 0
    assert "not told from the noise" in synthesize(NOISE, rate=250, sinusoids=1).warnings[0]


def test_terms_combine_and_go_on_past_the_record():
    def signal(t):
        return 5 + 0.3 * t + 2 * np.exp(-1.5 * t) + 0.5 * np.sin(70 * t)

    terms = {"sinusoids": "auto", "exponentials": "auto", "polynomial": 1}
    model = synthesize(signal(TIME) + 0.01 * NOISE, rate=250, **terms)
    assert list(model.parameter) == ["rate_1", "initial_1", "offset", "coefficient_1"]
    np.testing.assert_allclose(model.value, [1.5, 2, 5, 0.3], rtol=0.01)
    assert np.abs((model.value - [1.5, 2, 5, 0.3]) / model.value_std).max() < 4
    np.testing.assert_allclose(model.frequency, 70 / (2 * np.pi), rtol=1e-3)
    later = ew.predict(model, seconds=0.2)
    np.testing.assert_allclose(later.response[:, 0], signal(later.time), atol=0.02)


def test_a_constant_input_cannot_identify_the_gain():
    record = np.column_stack([np.ones(len(TIME)), 2 - 2 * np.exp(-TIME) + 0.01 * NOISE])
    model = synthesize(record, rate=250, exponentials=1, inputs=0)
    assert list(model.parameter[model.identifiable]) == ["rate_1"]
    assert "cannot identify" in model.warnings[0]
    box = synthesize(record[::5], ew.GreyBox(1, "ekf"), rate=50, inputs=0)
    assert list(box.parameter[box.identifiable]) == ["rate_1"]


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_the_papers_second_example_predicts_a_fresh_input(method, tmp_path):
    record = cases.box_record(cases.square_wave(), 0.02)
    record[200:260, 1], record[500:520, 1:] = np.nan, np.nan
    model = synthesize(record, ew.GreyBox(filter=method), rate=100, inputs=0)
    ew.save(model, tmp_path / "box.zarr")
    (loaded,) = ew.load_compact_models(tmp_path / "box.zarr")
    xr.testing.assert_identical(loaded, model)
    assert figures.prediction_error(loaded) < 0.02
    assert np.abs((model.value[:2] - cases.BOX_RATES) / model.value_std[:2]).max() < 4
    # A continuous model holds at any rate, and knows how wrong it may be.
    fresh = cases.square_wave(3, 400)
    found = ew.predict(loaded, fresh, rate=400)
    errors = (found.response - cases.box_response(fresh, rate=400)) / found.response_std
    assert 0.2 < rms(errors.values) < 3


def test_an_oversampled_grey_box_is_decimated_and_finds_its_states():
    record = cases.box_record(cases.square_wave(6, 1000), 0.05, rate=1000)
    model = synthesize(record, ew.GreyBox("auto", "ekf"), rate=1000, inputs=0)
    assert (model.settings["states"], model.settings["decimation"]) == (2, 4)
    assert figures.prediction_error(model) < 0.02


def test_the_unscented_filter_follows_drifting_rates():
    assert figures.drifting_errors().max() < 0.02  # constant rates would be off by 18 %


def oscillator(stiffness):
    """12 s at 25 Hz of a hardening spring under random steps."""
    rng = np.random.default_rng(3)
    force, states = 8 * cases.random_steps(rng, 300, 15), [np.zeros(2)]
    for k, u in enumerate(force[:-1]):

        def slope(t, x, u=u):
            return [x[1], u - 0.8 * x[1] - stiffness(t) * x[0] - 30 * x[0] ** 3]

        states.append(solve_ivp(slope, (k / 25, (k + 1) / 25), states[-1], rtol=1e-8).y[:, -1])
    clean = np.array(states)[:, 0]
    return np.column_stack([force, clean + 0.003 * rng.standard_normal(300)]), clean


def duffing(drifting=(), **more):
    def derivative(t, x, u, p):
        return [x[1], u[0] - p["c"] * p.get("d", 1) * x[1] - p["k"] * x[0] - p["n"] * x[0] ** 3]

    rough = {"c": 1.5, "k": 12, "n": 15} | more
    return ew.Equation(derivative, lambda t, x, u, p: [x[0]], [0, 0], rough, drifting)


def test_a_users_equation_in_which_only_a_product_matters():
    record, clean = oscillator(lambda _: 20)
    model = synthesize(record, duffing(d=1), rate=25, inputs=0)
    c, k, n, d = model.value.values
    np.testing.assert_allclose([c * d, k, n], [0.8, 20, 30], rtol=0.03)
    assert list(model.parameter[~model.identifiable]) == ["c", "d"]
    response = ew.predict(model, record[:, 0], equation=duffing(d=1)).response[:, 0]
    assert rms(response - clean) < 0.02 * clean.std()
    with pytest.raises(ew.InputError, match="equation="):
        ew.predict(model, record[:, 0])


def test_a_users_equation_with_a_drifting_parameter():
    record, _ = oscillator(lambda t: 20 - 0.5 * t)
    model = synthesize(record, duffing(["k"]), rate=25, inputs=0)
    assert rms(model.parameter_course.sel(parameter="k") / (20 - 0.5 * model.time) - 1) < 0.03


def test_channels_and_records_fan_out_and_a_dead_one_costs_no_other(loopback_cluster):
    def record(*hertz):
        return np.sin(2 * np.pi * np.outer(TIME[:600], hertz)) * (1 + 0.01 * NOISE[:600, None])

    records = [record(10, 0, 30), record(40, 50)]
    models = ew.synthesize(records, rate=250, sinusoids=1, cluster=loopback_cluster(2))
    np.testing.assert_allclose([m.frequency.median() for m in models], [10, 30, 40, 50], rtol=1e-3)
    assert "is constant" in models[0].warnings[-1]
    alone = synthesize(records[1], rate=250, sinusoids=1, channels=1)
    np.testing.assert_allclose(models[3].frequency, alone.frequency, rtol=1e-9)

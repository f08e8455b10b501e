"""`track` from record to result. `benchmarks/track_accuracy.py` has the long forms."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import eigenwatch as ew
from benchmarks.track_accuracy import late, measured, score, sudden, track
from benchmarks.track_cases import building, chain_matrix, flutter
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.workflows.tracking import graph as track_graph


def small(seed=0, **options):
    return building(seed, 2, **({"seconds": 6} | options))


def test_the_four_storey_case_with_nothing_tuned():
    case = building(0)
    result = track(case)
    stiffness, damping, *coverage = score(case, result)[:4]
    assert stiffness <= 0.05
    assert damping <= 0.15
    assert min(coverage) >= 0.85
    squares = np.linalg.eigvalsh(chain_matrix(case.truth[-1, :4]))
    np.testing.assert_allclose(result.frequency[-1], np.sqrt(squares) / 2 / np.pi, rtol=0.05)


@pytest.mark.monte_carlo
def test_convolution_intervals_hold_the_frequencies_toward_flutter():
    case = flutter(0, seconds=20)
    error, _, in_band, _, in_support, *_ = score(
        case, track(case, filter="convolution", particles=1500)
    )
    assert min(in_band, in_support) >= 0.85
    assert error < np.sqrt(np.mean((case.truth[0, :2] / case.truth[:, :2] - 1) ** 2)) / 2


def test_the_modal_model_starts_from_identified_modes():
    healthy = flutter(1, seconds=300, change=0.0)
    with dask.config.set(scheduler="synchronous"):
        modes = ew.identify(healthy.samples, rate=50)
    case = flutter(2, seconds=30)
    case.model = modes
    result = track(case, filter="joint", particles=512)
    assert result.parameter.values.tolist() == ["f1", "f2", "d1", "d2", "excitation", "noise"]
    np.testing.assert_allclose(result.frequency[-1], case.truth[-1, :2], rtol=0.04)


def test_an_oversampled_modal_record_is_decimated_across_gaps_and_segments():
    case = flutter(0, rate=200.0, seconds=10)
    case.samples[900:910] = np.nan
    whole, pieces = (track(case, filter="joint", particles=64, segment=n) for n in (None, 77))
    assert whole.attrs["records"][0]["decimation"] == 4
    np.testing.assert_allclose(whole.time[whole.missing].mean(), 904.5 / 200, atol=0.01)
    xr.testing.assert_allclose(whole, pieces, rtol=1e-6)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1], [1, 0, 2]])
def test_the_data_tells_the_ground_from_the_floors(order):
    case = measured(small())
    case.samples = case.samples[:, order]
    roles = [
        "absolute acceleration of floor 1",
        "absolute acceleration of floor 2",
        "ground acceleration",
    ]
    columns = track(case, particles=64).attrs["records"][0]["columns"]
    assert list(columns.values()) == [roles[k] for k in order]


def test_a_mass_is_found_from_measured_forces_in_mixed_units():
    case = building(0, 1, floors=True, seconds=8, change=lambda time, _: 0 * time)
    case.samples = pd.DataFrame(
        {"top [g]": case.samples[:, 0] / 9.80665, "jack [kN]": case.inputs[:, 0] / 1e3}
    )
    case.model |= {"mass": [1.2], "track_mass": True}
    found = track(case, particles=512)["mean"].sel(parameter=["m1", "k1"])[-1]
    np.testing.assert_allclose(found, [1, 1200], rtol=0.03)


def test_general_matrices_give_what_the_building_gives():
    case = small()
    expected = track(case, particles=64)
    springs = chain_matrix(np.eye(2)).tolist()
    parameters = [
        {"name": f"{letter}{k + 1}", "start": case.model[key][k], key: springs[k]}
        for letter, key in (("k", "stiffness"), ("c", "damping"))
        for k in range(2)
    ]
    case.model = {
        "kind": "matrices",
        "excitation": "ground",
        "mass": np.eye(2).tolist(),
        "parameters": parameters,
    }
    xr.testing.assert_allclose(track(case, particles=64), expected)


def test_steps_widen_for_a_change_that_comes_after_the_opening():
    case = measured(building(0, 1, seconds=60, change=lambda time, _: sudden(time, 14)))
    result = track(case, particles=256)
    assert result.attrs["records"][0]["step_factors"]["stiffness"] > 1
    assert result["mean"].sel(parameter="k1")[-1] == pytest.approx(case.truth[-1, 0], rel=0.05)


def test_given_values_are_not_estimated():
    case = small()
    case.model |= {
        "stiffness_step": "2%",
        "sensor_noise": 0.1,
        "noise_floor": 0,
        "damping_spread": 0.5,
    }
    result = track(case, particles=2048)
    entry = result.attrs["records"][0]
    assert [entry["steps"]["k1"], entry["steps"]["k2"], entry["noise_floor"]] == [0.02, 0.02, 0]
    assert list(entry["sensor_noise"].values()) == pytest.approx([0.1, 0.1])
    assert (result["std"] / result["mean"]).sel(parameter="c1")[0] == pytest.approx(0.53, abs=0.1)


def test_missing_samples_are_predicted_through():
    case = measured(building(0, 2))
    case.samples[300:400] = case.samples[600:620, 2] = case.samples[700:800, 0] = np.nan
    result = track(case, particles=512, inputs=2)
    spread = result["std"].sel(parameter="k1").values
    assert np.flatnonzero(result.missing).tolist() == list(range(300, 400))
    assert spread[399] > 1.5 * max(spread[299], spread[500])
    assert score(case, result)[0] < 0.05


def test_the_onset_of_shaking_is_not_put_down_to_the_structure():
    case = building(3, 3, shaking=late)
    result = track(case, particles=512, segment=150)
    assert 170 <= result.missing.sum() < 215
    assert "s are too quiet to show the structure" in result.attrs["warnings"][0]
    assert score(case, result)[0] < 0.1


def test_neither_a_glitch_nor_a_blow_moves_the_estimate():
    def struck(white):
        white[450] += 100
        return white

    case = small(seconds=12, change=lambda time, _: 0 * time, shaking=struck, noise=0.005)
    case.samples[250:252] += 300
    result = track(case, particles=256, filter="joint")
    errors = np.abs(result["mean"][:, 0] - 1200)
    assert result.missing[250:252].all()
    assert errors.max() < 120
    assert (errors < 3 * result["std"][:, 0]).all()


def test_a_collapsed_particle_set_is_reported_and_gives_no_estimate():
    case = measured(small(noise=1e-4, change=sudden))
    case.model |= {"noise_floor": 0, "sensor_noise": 1e-6, "stiffness_step": 0.05}
    result = track(case, particles=16, inputs=2)
    assert result.collapsed.any()
    assert np.isnan(result["mean"][result.collapsed]).all()
    assert np.isnan(result.frequency[result.collapsed]).all()
    assert "collapsed at" in " ".join(result.attrs["warnings"])
    assert not result.attrs["explained"]


def test_a_killed_run_resumes_from_its_checkpoints(tmp_path, monkeypatch):
    case, options, starts = small(), {"particles": 64, "segment": 50}, []
    expected = track(case, **options)

    def engine(sweeps, threads):
        [(_, _, run)] = sweeps
        if len(run.weights) == 64 and run.first_sample == 200 and not starts.count(None):
            starts.append(None)
            raise KeyboardInterrupt
        starts.append(run.first_sample)
        sweep_on_cores(sweeps)

    def segments_computed():
        starts[:] = [None]
        result = track(case, checkpoints=tmp_path, **options)
        return result, starts[1:]

    monkeypatch.setattr(track_graph, "sweep_on_cores", engine)
    with pytest.raises(KeyboardInterrupt):
        track(case, checkpoints=tmp_path, **options)
    resumed, computed = segments_computed()
    assert computed == [200, 250]
    xr.testing.assert_identical(resumed, expected)

    newest = max(tmp_path.iterdir(), key=lambda path: path.stat().st_mtime_ns)
    newest.write_bytes(newest.read_bytes()[:-100])
    repaired, computed = segments_computed()
    assert len(computed) == 1
    xr.testing.assert_identical(repaired, expected)

    case.samples[10, 0] += 0.01
    assert 0 in segments_computed()[1]

"""The filters against plain transcriptions and against exact posteriors."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from benchmarks.track_cases import building
from benchmarks.track_reference import kalman_steps
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import FILTERS, Plan, advance, banks_of, first_particles
from eigenwatch.tasks.tracking.kernels.layout import HIGH, LOW, MEAN, PACE, ROUGHNESS, STD
from eigenwatch.tasks.tracking.model import SensorMap, tracked_building
from eigenwatch.tasks.tracking.problem import pose
from tests.tasks.tracking.problems import KINDS, kalman_step, particles_of, posed


def plan_for(problem, name, particles=16, step=0.02, **options):
    return Plan(name, particles, np.full(len(problem.names), step), **options)


def unpacked(row, size):
    covariance = np.zeros((size, size))
    covariance[np.tril_indices(size)] = row[size:]
    return row[:size], covariance + np.tril(covariance, -1).T


@pytest.mark.parametrize("name", ["decoupled", "joint"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_particle_takes_the_textbook_kalman_step(kind, name):
    problem, data, centre = posed(kind)
    plan, size = plan_for(problem, name), problem.system.n_states
    cloud, banks = first_particles(problem, plan, centre, 0.1 + 0 * centre), banks_of(problem, plan)
    width = max(map(len, banks))
    for row in data:
        after, trace = advance(problem, plan, cloud, row[None], sweep_on_cores)
        shared = cloud.centre.copy()
        for bank, own in enumerate(banks):
            children, fits = particles_of(after, bank), []
            parents = particles_of(cloud, bank)[cloud.ancestors[bank]]
            for parent, child in zip(parents, children, strict=True):
                shared[own] = child[: len(own)]
                before = unpacked(parent[width:], size)
                state, covariance, fit = kalman_step(problem, problem.values(shared), row, *before)
                found, scale = unpacked(child[width:], size), np.sqrt(np.diag(covariance))
                assert np.abs((found[0] - state) / scale).max() < 1e-9
                assert np.abs((found[1] - covariance) / np.outer(scale, scale)).max() < 1e-9
                fits.append(fit)
            logs = cloud.log_weights[bank] + fits
            weights, coordinates = softmax(logs), np.tile(shared, (len(children), 1))
            coordinates[:, own] = children[:, : len(own)]
            values, shared[own] = problem.values(coordinates)[:, own], weights @ coordinates[:, own]
            mean = weights @ values
            std = np.sqrt(weights @ (values - mean) ** 2)
            expected = [mean, std, values.min(axis=0), values.max(axis=0)]
            found = trace.statistics[0, [MEAN, STD, LOW, HIGH]][:, own]
            np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7 * np.abs(mean).min())
            assert trace.log_likelihood[0, bank] == pytest.approx(logsumexp(logs), abs=1e-8)
            assert trace.effective_size[0, bank] == pytest.approx(1 / np.sum(weights**2))
            children_of = np.bincount(after.ancestors[bank], minlength=plan.particles)
            if 1 / np.sum(weights**2) < 0.9 * plan.particles:
                assert np.abs(children_of - plan.particles * weights).max() < 1
            else:
                assert (children_of == 1).all()
        cloud = after


def one_storey(noise, n_samples):
    """A constant oscillator whose noise levels are known and whose ground motion is white."""
    case = building(0, 1, seconds=n_samples / 50, noise=noise, change=lambda time, _: 0 * time)
    structure = tracked_building([1.0], [1150.0], [3.5])
    problem = pose(structure, SensorMap((0,), (0,), (2,)), case.rate, case.samples)
    root, centre = np.diag([1e-3, 3e-2, 1.0]), np.zeros(len(problem.groups))
    sensor_std = noise * case.samples.std(axis=0)
    for where, value in ((problem.levels, 1.0), (problem.sensor_noises, sensor_std)):
        centre[where] = np.log(value / problem.system.start[where])
    centre[2 + ROUGHNESS] = centre[problem.model_errors] = -40
    problem = replace(problem, state_root=root)
    data = problem.data(case.samples)
    data[:, problem.level_columns.start :] = 1.0
    return problem, data, centre, sensor_std


@pytest.mark.parametrize(
    ("name", "particles", "noise", "n_samples"),
    [("joint", 8000, 0.1, 150), ("plain", 100_000, 0.7, 120)],
)
def test_constant_parameters_get_the_exact_posterior(name, particles, noise, n_samples):
    problem, data, centre, sensor_std = one_storey(noise, n_samples)
    spread, axis = np.array([0.1, 0.4]), np.linspace(-4, 4, 29)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    values, logs = problem.structure.start * np.exp(spread * grid), -np.sum(grid**2, axis=1) / 2
    logs -= logsumexp(logs)
    state, covariance = np.zeros((2, 1)), problem.state_root[:2, :2] ** 2
    for row in data:
        state, covariance, fit = kalman_steps(values, state, covariance, row[:1], 50, 1, sensor_std)
        logs = logs + fit
    mean = softmax(logs) @ values
    std = np.sqrt(softmax(logs) @ (values - mean) ** 2)
    assert std[0] / mean[0] < 0.7 * spread[0]  # the data has had its say

    plan = plan_for(problem, name, particles, step=0.0)
    cloud = first_particles(problem, plan, centre, np.pad(spread, (0, len(centre) - 2)))
    _, trace = advance(problem, plan, cloud, data, sweep_on_cores)
    assert np.abs((trace.statistics[-1, MEAN, :2] - mean) / std).max() < 0.1
    np.testing.assert_allclose(trace.statistics[-1, STD, :2], std, rtol=0.1)
    assert trace.log_likelihood.sum() == pytest.approx(logsumexp(logs), abs=0.15)


def test_through_a_gap_the_cloud_spreads_as_a_random_walk():
    problem, data, centre = posed("ground", 25)
    data[:, :3] = np.nan
    plan = plan_for(problem, "decoupled", 4000, step=0.01)
    cloud, trace = advance(
        problem, plan, first_particles(problem, plan, centre, 0 * centre), data, sweep_on_cores
    )
    variance = 0.01**2 * np.sum(data[:, PACE] ** 2)
    walked = np.hstack([particles_of(cloud, 0)[:, :3], particles_of(cloud, 1)[:, :4]])
    np.testing.assert_allclose(np.cov(walked.T) / variance, np.eye(7), atol=0.08)
    np.testing.assert_allclose(
        trace.statistics[-1, MEAN] / problem.values(centre)[:7], 1, atol=0.004
    )
    np.testing.assert_allclose(trace.log_likelihood, 0, atol=1e-12)


@pytest.mark.parametrize("shrink", [True, False])
def test_convolution_kernel_keeps_or_widens_the_variance(shrink):
    problem, data, centre = posed("modes")
    plan = plan_for(problem, "convolution", 40_000, step=0.0, shrink=shrink)
    cloud = first_particles(problem, plan, centre, 0.05 + 0 * centre)
    after, trace = advance(problem, plan, cloud, data[4:5], sweep_on_cores)  # nothing is observed
    growth = particles_of(after)[:, :6].var(axis=0) / particles_of(cloud)[:, :6].var(axis=0)
    np.testing.assert_allclose(growth, 1 + (not shrink) * 40_000 ** (-2 / (4 + 6)), atol=0.015)
    coordinates = np.tile(centre, (plan.particles, 1))
    coordinates[:, :6] = particles_of(after)[:, :6]
    values = problem.values(coordinates)[:, :6]
    intervals = [values.mean(axis=0), values.std(axis=0), values.min(axis=0), values.max(axis=0)]
    np.testing.assert_allclose(trace.statistics[0, [MEAN, STD, LOW, HIGH]], intervals, rtol=1e-9)


@pytest.mark.parametrize("sample", [0, 7])
def test_convolution_weights_follow_the_bandwidth_rule(sample):
    problem, data, centre = posed("modes")
    plan, kept = plan_for(problem, "convolution", 800, bandwidths=(1, 1, 1.5)), []

    def engine(sweeps):
        sweep_on_cores(sweeps)
        kept.append(sweeps[0].run.clouds[1, 0, :, -3:].transpose(0, 2, 1).reshape(-1, 3))

    cloud = first_particles(problem, plan, centre, 0.05 + 0 * centre)
    _, trace = advance(problem, plan, cloud, data[sample : sample + 1], engine)
    seen = np.isfinite(data[sample, :3])
    drawn, width = kept[0][:, seen], 1.5 * 800 ** (-1 / (4 + 3))
    kernel = multivariate_normal(data[sample, :3][seen], width**2 * np.cov(drawn.T, ddof=0))
    assert trace.log_likelihood[0, 0] == pytest.approx(np.log(kernel.pdf(drawn).mean()))
    assert trace.effective_size[0, 0] == pytest.approx(
        1 / np.sum(softmax(kernel.logpdf(drawn)) ** 2)
    )


@pytest.mark.parametrize("name", FILTERS)
def test_result_depends_on_the_seed_alone(name):
    problem, data, centre = posed("ground", 30)

    def run(seed, threads, cuts):
        plan, parts = plan_for(problem, name, 512, seed=(seed,), bandwidths=(1, 1, 4)), []
        cloud = first_particles(problem, plan, centre, 0.1 + 0 * centre)
        for rows in np.split(data, cuts):
            cloud, trace = advance(
                problem, plan, cloud, rows, partial(sweep_on_cores, threads=threads)
            )
            parts.append(trace.statistics)
        return np.concatenate(parts)

    np.testing.assert_array_equal(run(1, 3, [7, 8, 20]), run(1, 1, []))
    assert not np.allclose(run(2, 1, []), run(1, 1, []))

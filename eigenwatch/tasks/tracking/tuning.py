"""From the opening of a record to a filter that is ready to run, and on to better steps.

A cloud can only follow a likelihood that is not much sharper than itself. Where sensors are very
clean, or the input is measured, every sample would single out a few particles. The filter is then
given slack: it assumes more noise than there is, or the convolution filter a wider kernel, and just
enough that short pilot runs keep most of their particles.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.calibration import Calibration, calibrate
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import Cloud, Plan, advance, first_cloud
from eigenwatch.tasks.tracking.model import GROUPS
from eigenwatch.tasks.tracking.problem import Problem
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings

# Noise floors as shares of each channel, and factors of the observation kernel's bandwidth.
_NOISE_FLOORS = (0.0, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
_KERNEL_FACTORS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.5, 7.5, 10.0)
# The mean of log(particles / effective sample size) that a cloud can bear.
_PRESSURE, _KERNEL_PRESSURE = 0.2, 0.7
_SLACK_PARTICLES, _PILOT_PARTICLES, _KERNEL_SLACK_SAMPLES = 128, 256, 500
# Two pilots of equal merit differ in log-likelihood by chance, growing as √samples.
_CHANCE_LEAD = 0.6
# Steps come from the opening. Only a much longer record can show that they are too wide.
_OPENINGS_TO_NARROW = 4


@dataclass(frozen=True)
class TunedFilter:
    """`slack` is a rung of the floors or kernel factors; `factors` scale the steps by group."""

    problem: Problem
    settings: TrackingSettings
    given: Given
    fit: Calibration
    slack: int = 0
    factors: tuple[float, ...] = (1.0,) * len(GROUPS)

    @property
    def noise_floor(self) -> float:
        if self.given.noise_floor is not None:
            return self.given.noise_floor
        return 0.0 if self._convolving else _NOISE_FLOORS[self.slack]

    @property
    def slack_is_free(self) -> bool:
        return (self.settings.bandwidths if self._convolving else self.given.noise_floor) is None

    @property
    def _convolving(self) -> bool:
        return self.settings.filter == "convolution"

    def with_more_slack(self) -> "TunedFilter | None":
        rung = min(self.slack + 2, len(_NOISE_FLOORS) - 1)
        return replace(self, slack=rung) if self.slack_is_free and rung > self.slack else None

    def plan(self, replicate: int) -> Plan:
        settings, groups = self.settings, self.problem.groups[: len(self.fit.steps)]
        steps = self.fit.steps * [self.factors[GROUPS.index(group)] for group in groups]
        bandwidths = settings.bandwidths or (1.0, 1.0, _KERNEL_FACTORS[self.slack])
        return Plan(
            settings.filter,
            settings.n_particles,
            self._overridden(steps, self.given.steps),
            (int(settings.seed), replicate),
            bandwidths,
            settings.shrink,
        )

    def pilot_plan(self, particles: int = _PILOT_PARTICLES) -> Plan:
        """One bank does for two: it costs half, and only its likelihood is a true one."""
        plan = self.plan(0)
        if plan.filter in ("joint", "decoupled"):
            return replace(plan, filter="joint", particles=particles)
        return replace(plan, particles=min(plan.particles, 8 * particles))

    def first_cloud(self, plan: Plan) -> Cloud:
        problem, centre = self.problem, self.fit.centre.copy()
        every = np.arange(len(centre))
        noises = np.r_[every[problem.sensor_noises], every[problem.levels]][: len(problem.scales)]
        assumed = np.hypot(problem.values(centre)[noises], self.noise_floor * problem.scales)
        centre[noises] = np.log(assumed / problem.system.start[noises])
        # Who states how good the starting values are means those values, not the fitted ones.
        centre[problem.members(*self.given.spreads)] = 0.0
        spread = self._overridden(self.fit.spread, self.given.spreads)
        return first_cloud(problem, plan, centre, spread)

    def _overridden(self, values: Real, by_group: Mapping[str, float]) -> Real:
        return np.array(
            [by_group.get(*pair) for pair in zip(self.problem.groups, values, strict=False)]
        )


def fit_opening(problem: Problem, data: Real, given: Given) -> Calibration:
    every = np.arange(len(problem.groups))
    known: dict[int, float] = {}
    pairs = (problem.sensor_noises, given.sensor_noise), (problem.levels, given.excitation_level)
    for where, values in pairs:
        if values:
            known |= dict(zip(every[where], np.resize(values, len(every[where])), strict=True))
    return calibrate(problem, data, known)


def least_slack(tuned: TunedFilter, data: Real) -> int:
    convolving = tuned.settings.filter == "convolution"

    def bearable(rung: int) -> bool:
        trial = replace(tuned, slack=rung)
        # A kernel's bandwidth depends on the number of particles, so all of them must take part.
        plan = trial.plan(0) if convolving else trial.pilot_plan(_SLACK_PARTICLES)
        rows = data[:_KERNEL_SLACK_SAMPLES] if convolving else data
        _, trace = advance(tuned.problem, plan, trial.first_cloud(plan), rows, sweep_on_cores)
        pressure = np.mean(np.log(plan.particles / np.maximum(trace.effective_size, 1)))
        return bool(pressure < (_KERNEL_PRESSURE if convolving else _PRESSURE))

    rungs = range(len(_NOISE_FLOORS) - 1)
    return bisect_left(rungs, True, key=bearable) if tuned.slack_is_free else 0


def rival_steps(tuned: TunedFilter, n_samples: int, n_opening: int) -> list[tuple[float, ...]]:
    """Factors that differ from the present ones in one group."""
    changes = (3.0, 1 / 3) if n_samples >= _OPENINGS_TO_NARROW * n_opening else (3.0,)
    return [
        tuple(factor * (change if k == changed else 1) for k, factor in enumerate(tuned.factors))
        for changed, group in enumerate(GROUPS)
        if group in tuned.problem.groups and group not in tuned.given.steps
        for change in changes
    ]


def better_steps(
    present: tuple[float, ...], likelihoods: Mapping[tuple[float, ...], float], n_samples: int
) -> tuple[float, ...]:
    """The likeliest factors, if their lead over the present ones is beyond chance."""
    if not likelihoods:
        return present
    best = max(likelihoods, key=likelihoods.__getitem__)
    lead = likelihoods[best] - likelihoods[present]
    return best if lead > _CHANCE_LEAD * np.sqrt(n_samples) else present

"""From a record's calibration window to a filter that is ready to run, and on to better steps.

If the sensors are very precise, almost all particles get zero weight. The filter then adds some
artificial noise, which widens the intervals; the convolution filter widens its kernel instead. It
adds just enough that short pilot runs keep most of their particles.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.calibration import NoiseFit, calibrate, widest_steps
from eigenwatch.tasks.tracking.cpu import innovations, sweep_on_cores
from eigenwatch.tasks.tracking.filters import ParticleSet, Plan, advance, first_particles
from eigenwatch.tasks.tracking.kernels.layout import ROUGHNESS
from eigenwatch.tasks.tracking.left_out_modes import with_left_out_modes
from eigenwatch.tasks.tracking.model import GROUPS, Mechanical, Modal, SensorMap, Structure
from eigenwatch.tasks.tracking.problem import Problem, pose
from eigenwatch.tasks.tracking.settings import Given, TrackingSettings

# Added noise as shares of each channel, and factors of the observation kernel's bandwidth.
_NOISE_FLOORS = (0.0, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
_KERNEL_FACTORS = (1.0, 1.5, 2.0, 3.0, 4.0, 5.5, 7.5, 10.0)
# The mean of log(particles / effective sample size) beyond which particle sets lose their spread.
_PRESSURE, _KERNEL_PRESSURE = 0.2, 0.7
# The pressure hardly depends on the number of particles, so pilot runs need few.
_TRIAL_PARTICLES, _PILOT_PARTICLES, _KERNEL_TRIAL_SAMPLES = 128, 256, 500
# Two pilots of equal merit differ in log-likelihood by chance, growing as √samples.
_CHANCE_LEAD = 0.6
# Only a record much longer than the calibration window can show that its steps are too wide.
_WINDOWS_TO_NARROW = 4
# Innovations of an exact model are white: their last few predict 1 or 2 % of their variance.
_COLOURED, _COLOUR_LAGS = 0.05, 12
# The likelihood weighs all frequencies alike, so an inexact model would be bent to fit those at
# which there is hardly any signal. This much model error hides what lies 16 dB below the signal.
_LEAST_MODEL_ERROR = 0.15


@dataclass(frozen=True)
class TunedFilter:
    """`rung` is a position among the added noises or kernel factors. `factors` scale the steps by
    group. The filter starts `lead_in` samples before the calibration window."""

    problem: Problem
    settings: TrackingSettings
    given: Given
    fit: NoiseFit
    rung: int = 0
    factors: tuple[float, ...] = (1.0,) * len(GROUPS)
    lead_in: int = 0

    @property
    def noise_floor(self) -> float:
        if self.given.noise_floor is not None:
            return self.given.noise_floor
        return 0.0 if self._convolving else _NOISE_FLOORS[self.rung]

    @property
    def rung_is_free(self) -> bool:
        return (self.settings.bandwidths if self._convolving else self.given.noise_floor) is None

    @property
    def _convolving(self) -> bool:
        return self.settings.filter == "convolution"

    def with_more_noise(self) -> "TunedFilter | None":
        rung = min(self.rung + 2, len(_NOISE_FLOORS) - 1)
        return replace(self, rung=rung) if self.rung_is_free and rung > self.rung else None

    def plan(self, replicate: int) -> Plan:
        settings, groups = self.settings, self.problem.groups[: len(self.fit.steps)]
        steps = self.fit.steps * [self.factors[GROUPS.index(group)] for group in groups]
        steps = np.minimum(steps, widest_steps(self.problem))
        bandwidths = settings.bandwidths or (1.0, 1.0, _KERNEL_FACTORS[self.rung])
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

    def centre(self) -> Real:
        """The coordinates that the filter starts from, with the added noise."""
        problem, centre = self.problem, self.fit.centre.copy()
        every = np.arange(len(centre))
        noises = np.r_[every[problem.model_errors], every[problem.levels]][: len(problem.scales)]
        assumed = np.hypot(problem.values(centre)[noises], self.noise_floor * problem.scales)
        centre[noises] = np.log(assumed / problem.system.start[noises])
        # The roughness is relative to the inputs' noise, and is not to grow with it.
        raised = (centre - self.fit.centre)[problem.levels].max()
        centre[problem.system.n_structural + ROUGHNESS] -= raised
        # Who states how good the starting values are means those values, not the fitted ones.
        centre[problem.members(*self.given.spreads)] = 0.0
        return centre

    def first_particles(self, plan: Plan) -> ParticleSet:
        spread, n = self.fit.spread.copy(), len(self.fit.steps)
        # Before the calibration window, the structure may still have been as it was given.
        walked = self.fit.steps * np.sqrt(self.lead_in)
        spread[:n] = np.maximum(spread[:n], np.minimum(walked, np.abs(self.fit.centre[:n])))
        spread = self._overridden(spread, self.given.spreads)
        return first_particles(self.problem, plan, self.centre(), spread)

    def _overridden(self, values: Real, by_group: Mapping[str, float]) -> Real:
        return np.array(
            [by_group.get(*pair) for pair in zip(self.problem.groups, values, strict=False)]
        )


def pose_fully(
    structure: Structure, sensor_map: SensorMap, rate_hz: float, samples: Real, given: Given
) -> Problem:
    """The problem that is tracked: with the modes that were left out, and the user's own steps."""
    if isinstance(structure, Modal):
        structure = with_left_out_modes(structure, sensor_map, rate_hz, samples)
    return replace(pose(structure, sensor_map, rate_hz, samples), even_pace=bool(given.steps))


def fit_noise(problem: Problem, data: Real, given: Given) -> NoiseFit:
    every = np.arange(len(problem.groups))
    known: dict[int, float] = {}
    pairs = (problem.sensor_noises, given.sensor_noise), (problem.levels, given.excitation_level)
    for where, values in pairs:
        if values:
            known |= dict(zip(every[where], np.resize(values, len(every[where])), strict=True))
    fit = calibrate(problem, data, known)
    # A modal model's noise walks, and finds its own level.
    if given.noise_floor is not None or problem.system.modal or not np.isfinite(fit.log_likelihood):
        return fit
    errors = problem.values(fit.centre)[problem.model_errors]
    least = _LEAST_MODEL_ERROR * problem.scales[: problem.n_sensors]
    if (errors >= least).all() or colour_of_innovations(problem, data, fit) < _COLOURED:
        return fit
    known |= dict(zip(every[problem.model_errors], np.maximum(errors, least), strict=True))
    # Gains mend the shapes, which one sensor does not show. They would blur the masses' scale.
    masses = isinstance(problem.structure, Mechanical) and problem.structure.mass[1:].any()
    return calibrate(problem, data, known, fit_gains=problem.n_sensors > 1 and not masses)


def colour_of_innovations(problem: Problem, data: Real, fit: NoiseFit) -> float:
    """The share of their variance that their past predicts beyond chance, at the worst sensor."""
    errors, variances = innovations(problem, data, fit.path, 0 * fit.centre[None])
    shares = []
    for white in np.clip(errors[0] / np.sqrt(variances[0]), -4, 4).T:
        lagged = np.lib.stride_tricks.sliding_window_view(white, _COLOUR_LAGS + 1)
        predicted = lagged[:, :-1] @ np.linalg.lstsq(lagged[:, :-1], lagged[:, -1])[0]
        shares.append(predicted @ predicted / (white @ white + 1e-300))
    return float(max(shares) - 2 * _COLOUR_LAGS / len(data))


def lowest_rung(tuned: TunedFilter, data: Real) -> int:
    convolving = tuned.settings.filter == "convolution"

    def bearable(rung: int) -> bool:
        trial = replace(tuned, rung=rung)
        # A kernel's bandwidth depends on the number of particles, so all of them must take part.
        plan = trial.plan(0) if convolving else trial.pilot_plan(_TRIAL_PARTICLES)
        rows = data[:_KERNEL_TRIAL_SAMPLES] if convolving else data
        _, trace = advance(tuned.problem, plan, trial.first_particles(plan), rows, sweep_on_cores)
        pressure = np.mean(np.log(plan.particles / np.maximum(trace.effective_size, 1)))
        return bool(pressure < (_KERNEL_PRESSURE if convolving else _PRESSURE))

    rungs = range(len(_NOISE_FLOORS) - 1)
    return bisect_left(rungs, True, key=bearable) if tuned.rung_is_free else 0


def rival_steps(tuned: TunedFilter, n_samples: int) -> list[tuple[float, ...]]:
    """Factors that differ from the present ones in one group."""
    changes = (3.0, 1 / 3) if n_samples >= _WINDOWS_TO_NARROW * len(tuned.fit.path) else (3.0,)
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

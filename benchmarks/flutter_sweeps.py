"""Simulated sweeps whose flutter speed is 1: test points at given shares of it."""

import numpy as np
from scipy import linalg, optimize, signal

import eigenwatch as ew
from benchmarks import flutter_cases as cases

RATE = 50


def section(rng):
    """The state matrix, by airspeed, of a plunging and pitching section of random build."""
    while True:
        omega = 2 * np.pi * rng.uniform(3, 5) * np.array([1, rng.uniform(1.35, 1.8)])
        imbalance, damping = rng.uniform(0.08, 0.2), rng.uniform(0.01, 0.04, 2)
        mass, air = np.array([[1, imbalance], [imbalance, 0.25]]), 2 / rng.uniform(80, 300)
        lift = air * np.array([1, -rng.uniform(0.15, 0.35)])
        drag = np.outer(lift, [1, 0.7]) + air * np.array([[0, 0.5], [0, rng.uniform(0.3, 0.6)]])

        def dynamics(speed, omega=omega, damping=damping, mass=mass, lift=lift, drag=drag):
            stiffness = np.diag(mass.diagonal() * omega**2) + speed**2 * np.outer(lift, [0, 1])
            viscous = np.diag(2 * damping * mass.diagonal() * omega) + speed * drag
            return np.vstack([np.eye(2, 4, 2), -np.linalg.solve(mass, np.c_[stiffness, viscous])])

        def growth(speed, dynamics=dynamics):
            return np.linalg.eigvals(dynamics(speed)).real.max()

        beyond = next((speed for speed in range(10, 600, 10) if growth(speed) > 0), None)
        if beyond and np.linalg.eigvals(dynamics(beyond)).imag.all():  # no divergence
            flutter = optimize.brentq(growth, beyond - 10, beyond)
            return lambda share, dynamics=dynamics, flutter=flutter: dynamics(share * flutter)


def response(rng, dynamics, forces):
    """Accelerations at the leading and trailing edges, for forces per unit mass."""
    held = np.zeros((6, 6))
    held[:4] = np.c_[dynamics, np.eye(4)[:, 2:]]
    advance = linalg.expm(held / RATE)[:4]
    steps, vectors = np.linalg.eig(advance[:, :4])
    drive = forces @ np.linalg.solve(vectors, advance[:, 4:]).T
    modal = [signal.lfilter([0, 1], [1, -s], own) for s, own in zip(steps, drive.T, strict=True)]
    record = ((dynamics[2:] @ vectors @ modal).real.T + forces) @ [[1, 1], [-0.8, 1.2]]
    return record + 0.02 * record.std(axis=0) * rng.standard_normal(record.shape)


def blows(rng, seconds, count=5, turbulence=0.01):
    """Pushes of a tenth of a second or so, each at its own place and strength."""
    forces = turbulence * rng.standard_normal((seconds * RATE, 2)) * [1, 2]
    for start in (np.arange(count) + rng.uniform(0.1, 0.4, count)) * len(forces) / count:
        push = np.hanning(rng.integers(5, 10))[:, None] * [1, rng.uniform(-4, 4)]
        forces[int(start) : int(start) + len(push)] += rng.uniform(0.5, 1.5) * push
    return forces


def wing_in_turbulence(rng, shares):
    seeds = rng.integers(2**31, size=len(shares))
    return [
        ew.simulate_wing(seconds=60, speeds=(share, share), seed=int(seed)).acceleration.values
        for share, seed in zip(shares, seeds, strict=True)
    ]


def sections_in_turbulence(rng, shares):
    dynamics = section(rng)
    gusts = rng.standard_normal((len(shares), 60 * RATE, 2)) * [1, 2]
    return [response(rng, dynamics(share), own) for share, own in zip(shares, gusts, strict=True)]


def sections_struck(rng, shares):
    dynamics = section(rng)
    return [response(rng, dynamics(share), blows(rng, 30)) for share in shares]


def one_mode_fading(rng, shares):
    """Nothing coalesces: one damping falls as 1 − speed, or as 1 − speed²."""
    power = rng.integers(1, 3)
    return [cases.stream(rng, 60, (0.03, 0.05 * (1 - share**power))) for share in shares]


KINDS = {
    "the wing of `simulate_wing`, in turbulence": wing_in_turbulence,
    "sections of random build, in turbulence": sections_in_turbulence,
    "sections of random build, struck": sections_struck,
    "one mode's damping fades, and nothing coalesces": one_mode_fading,
}


def shares_up_to(rng, low, high):
    """Six airspeeds in steps that shrink, the last between `low` and `high`."""
    return rng.uniform(low, high) * np.array([0.35, 0.55, 0.7, 0.82, 0.92, 1])

"""Standard deviations of poles and shapes, by pushing each block's deviation through the merge.

A block of setup j changes that setup's Hankel matrices by dH0 and dHⱼ. To first order the
instruments stay fixed, so along a mode's eigenvector ψ the observability matrix changes by

    dO ψ = O t + [dH0 Z ψ − O₀ t;  dHⱼ Zⱼ ψ − Oⱼ tⱼ],    t = T dH0 Z ψ,    tⱼ = T dH0 Zⱼ ψ,

where T maps the anchors' future to the state, and Z and Zⱼ are the setup's pooled and own
instruments. The part of t within the mode's order is a change of basis and drops out. Then

    dF ψ = (O↑ᵀ O↑)⁻¹ O↑ᵀ (dO↓ − λ dO↑) ψ,    (F − λ) dψ − ψ dλ = −dF ψ,

with O's rows weighted as for the poles. Only vectors are formed, never a covariance of the Hankel
matrix. Squares add over blocks and setups.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Complex, Indices, Mask, Real
from eigenwatch.tasks.identification.covariances import SetupCovariances
from eigenwatch.tasks.identification.merge import SetupObservability
from eigenwatch.tasks.identification.poles import Poles, ReferenceRows
from eigenwatch.tasks.subspace.hankel import hankel_products
from eigenwatch.tasks.subspace.shift import Shift, state_matrix

_HIGHEST_LEVERAGE = 0.25  # a single decay has nearly all its energy in one block
_VALUES_AT_ONCE = 2**19  # of the lag sums; their products with the modes take several times that


@dataclass(frozen=True)
class Sensitivities:
    """What all setups share, for some modes.

    `from_gradient` (mode, state + 1, state) maps O↑ᵀ (dO↓ − λ dO↑) ψ to dψ and dλ. `from_states`
    maps t likewise. `shapes` (channel, mode) is 1 at each mode's `pivot`; `gains` makes it from
    the scaled shape.
    """

    poles: Complex
    rate_hz: float
    states: Complex
    from_gradient: Complex
    from_states: Complex
    output: Real
    gains: Complex
    shapes: Complex
    pivots: Indices


@dataclass(frozen=True)
class Variances:
    """Of frequency and damping (mode), and of the shapes' two parts (channel, mode).

    `neighbours` is the covariance of the frequency's errors in adjacent blocks.
    """

    frequency: Real
    damping: Real
    shape_real: Real
    shape_imag: Real
    neighbours: Real


def sensitivities(
    poles: Poles, states: Complex, gains: Complex, sure: Mask, shift: Shift, rate_hz: float
) -> Sensitivities:
    """`gains` (channel, mode) turn the poles' scaled shapes into the user's units.

    Each shape is normalised on the largest of its `sure` channels.
    """
    size, n_modes = states.shape
    from_gradient = np.zeros((n_modes, size + 1, size), complex)
    from_states = np.zeros_like(from_gradient)
    inverse = linalg.solve_triangular(shift.triangle, np.eye(size))
    for k, n in enumerate(poles.order):
        step, state = np.exp(poles.value[k] / rate_hz), states[:n, k]
        bordered = np.zeros((n + 1, n + 1), complex)
        bordered[:n, :n] = state_matrix(shift, n) - step * np.eye(n)
        bordered[:n, n], bordered[n, :n] = -state, state.conj()
        response = np.linalg.solve(bordered, -np.vstack([inverse[:n, :n], np.zeros(n)]))
        rows = [*range(n), size]
        from_gradient[k, rows, :n] = response @ inverse[:n, :n].T
        from_states[k, rows, n:] = response @ (shift.shifted - step * shift.triangle)[:n, n:]
        from_states[k, n:size, n:] = np.eye(size - n)
    shapes = poles.shapes * gains
    pivots = (np.abs(shapes) * sure).argmax(axis=0)
    largest = shapes[pivots, np.arange(n_modes)]
    return Sensitivities(
        poles.value,
        rate_hz,
        states,
        from_gradient,
        from_states,
        shift.output,
        gains / largest,
        shapes / largest,
        pivots,
    )


def setup_variances(
    setup: SetupCovariances,
    own: SetupObservability,
    references: ReferenceRows,
    to_state: Real,
    modes: Sensitivities,
    first_moving: int,
) -> Variances:
    """One setup's share. Its moving channels start at `first_moving` of the merged shapes."""
    n_blocks, n_modes, n = len(setup.sums.sums) - 1, len(modes.poles), setup.n_references
    steps = np.exp(modes.poles / modes.rate_hz)
    from_references = to_state.reshape(len(to_state), setup.block_rows, -1) @ setup.anchors

    def changes(deviations: Real, instruments: Real) -> Complex:
        """dH Z ψ as (block row, channel, block, mode)."""
        columns = (instruments @ modes.states).reshape(
            setup.block_rows, len(setup.past[0]), n_modes
        )
        return hankel_products(deviations, columns).swapaxes(1, 2)

    def effects(deviations: Real) -> tuple[Complex, Complex, Complex]:
        """What some blocks do to the states, to the fit's gradient, and to the shapes directly."""
        pooled = changes(deviations[:, :, :n], own.pooled_instruments)
        moved = _contract(from_references, pooled, 2)
        gradient, first_row = _leftover(references.rows, references.duals, pooled, moved, steps)
        direct = np.zeros((len(modes.output), len(deviations), n_modes), complex)
        direct[:n] = first_row
        if own.moving.size:
            change = changes(deviations, own.instruments)
            state = _contract(from_references, change[:, :n], 2)
            extra, first_row = _leftover(own.moving, own.moving[:-1], change[:, n:], state, steps)
            gradient = gradient + extra
            direct[first_moving : first_moving + len(first_row)] = first_row
        return moved, gradient, direct

    count = max(_VALUES_AT_ONCE // setup.sums.sums[0].size, 1)
    groups = [
        effects(setup.sums.deviations(slice(k, k + count))) for k in range(0, n_blocks, count)
    ]
    moved, gradient, direct = (np.concatenate(each, axis=1) for each in zip(*groups, strict=True))

    response = modes.from_gradient @ gradient.transpose(2, 0, 1)
    response = (response + modes.from_states @ moved.transpose(2, 0, 1)).transpose(1, 2, 0)
    shapes = (direct + _contract(modes.output, response[:-1], 1)) * modes.gains[:, None]
    shapes -= modes.shapes[:, None] * shapes[modes.pivots, :, np.arange(n_modes)].T
    frequency, damping = pole_changes(modes.poles, modes.rate_hz * response[-1] / steps)
    parts = (frequency, damping, shapes.real, shapes.imag)
    energy = np.einsum("sm,sbm->bm", modes.states.conj(), moved)
    gains = leverage_gains(np.abs(own.share / n_blocks + energy))
    neighbours = np.sum((gains * frequency)[1:] * (gains * frequency)[:-1], axis=0)
    variances = [block_variance(gains * part, axis=-2) for part in parts]
    return Variances(variances[0], variances[1], variances[2], variances[3], neighbours)


def leverage_gains(shares: Real, highest: float = _HIGHEST_LEVERAGE) -> Real:
    """The jackknife's factors (block, mode), from each block's share of a mode's energy.

    A loud block pulls the estimate its own way, and so seems to deviate less than it does.
    """
    leverage = np.minimum(shares, highest)
    return (1 - leverage.mean(axis=0)) / (1 - leverage)


def pole_changes(poles: Complex, changes: Complex) -> tuple[Real, Real]:
    """How frequency and damping move with a small change of the continuous-time poles."""
    relative = changes / poles
    return np.abs(poles) * relative.real / (2 * np.pi), poles.imag / np.abs(poles) * relative.imag


def block_variance(deviations: Real, axis: int) -> Real:
    """The variance of a sum, from its blocks' deviations, which were centred on their own mean."""
    n_blocks = deviations.shape[axis]
    return np.sum(deviations**2, axis=axis) * n_blocks / (n_blocks - 1)


def add_variances(*parts: Variances) -> Variances:
    return Variances(*(np.sum([vars(p)[name] for p in parts], axis=0) for name in vars(parts[0])))


def _leftover(
    rows: Real, duals: Real, change: Complex, state: Complex, steps: Complex
) -> tuple[Complex, Complex]:
    """For r = change − rows · state: dualsᵀ (r↓ − λ r↑), and the first block row of r."""
    left = change - _contract(rows, state, 1)
    return _contract(duals.transpose(2, 0, 1), left[1:] - steps * left[:-1], 2), left[0]


def _contract(real: Real, values: Complex, n_axes: int) -> Complex:
    """`np.tensordot` as a real product, which is half the work of a complex one."""
    return np.tensordot(real, np.ascontiguousarray(values).view(float), n_axes).view(complex)

"""A GPU is trusted with a kernel only after that kernel has given the CPU's result there."""

from dataclasses import replace

import numpy as np

from eigenwatch.gpu import devices
from eigenwatch.gpu.filters import sweep_on_gpu
from eigenwatch.gpu.sizes import TEAM
from eigenwatch.tasks.arrays import Real
from eigenwatch.tasks.tracking.cpu import sweep_on_cores
from eigenwatch.tasks.tracking.filters import Plan, advance, first_particles
from eigenwatch.tasks.tracking.kernels.layout import LANES, MEAN
from eigenwatch.tasks.tracking.problem import Problem

_SAMPLES = 3
_PARTICLES = TEAM + LANES  # enough that two blocks must work together
_SPREAD = 0.01
_TOLERANCE = 1e-6  # a fault shows in the first digits, and rounding in a stiff model in the last
_FIRST_CUDA_13_CAPABILITY = 75


def why_kernel_fails(problem: Problem, plan: Plan, centre: Real) -> str | None:
    """Compile this filter's kernel and run it for a few samples. None if all is well."""
    plan = replace(plan, particles=min(plan.particles, _PARTICLES))
    columns = [*problem.sensor_map.sensors, *problem.sensor_map.inputs]
    samples = np.zeros((_SAMPLES, max(columns) + 1))
    samples[:, columns] = problem.offsets + problem.scales
    particles = first_particles(problem, plan, centre, np.full(len(centre), _SPREAD))
    job = problem, plan, particles, problem.data(samples)
    try:
        found = advance(*job, sweep_on_gpu)[1].statistics[:, MEAN]
    except Exception as error:  # CuPy, NVRTC and the driver each raise their own
        gpu, cause = devices.own_gpu(), (str(error).strip() or type(error).__name__).splitlines()[0]
        old = int(gpu.capability) < _FIRST_CUDA_13_CAPABILITY
        cure = "this card needs the extra [gpu-cuda12]" if old else "run `eigenwatch doctor`"
        return f"the kernel does not run on the {gpu.name} (`{cause}`); {cure}"
    expected = advance(*job, sweep_on_cores)[1].statistics[:, MEAN]
    if np.allclose(found, expected, rtol=_TOLERANCE, atol=1e-9, equal_nan=True):
        return None
    name = devices.own_gpu().name
    return f"the {name} does not give the CPU's result; run `eigenwatch doctor`"

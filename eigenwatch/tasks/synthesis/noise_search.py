"""Choose one noise level when every trial costs a whole pass of a filter."""

from collections.abc import Callable

from eigenwatch.tasks.arrays import Real

_WORTH_A_STEP_UP = 2.0  # in log-likelihood


def likeliest(levels: Real, start: int, likelihood: Callable[[float], float]) -> float:
    """Climb the rising `levels` from the one at `start`; if that gains nothing, descend them."""
    at, best = start, likelihood(levels[start])
    for step, needed in ((1, _WORTH_A_STEP_UP), (-1, -_WORTH_A_STEP_UP)):
        while 0 <= at + step < len(levels):
            trial = likelihood(levels[at + step])
            if not trial > best + needed:
                break
            at, best = at + step, max(trial, best)
        if at != start:
            break
    return float(levels[at])

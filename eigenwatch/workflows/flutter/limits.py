"""From the modes and critical values that a user names to the tests that are run."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex
from eigenwatch.tasks.flutter.increments import Limit, damping_limit, frequency_limit
from eigenwatch.tasks.subspace.modal import damping_of, frequency_of

# One share for all tests, or shares by "below", "above", a mode's frequency, or "7.5:below".
MinimumChange: TypeAlias = float | Mapping[float | str, float]

_MODE_TOLERANCE = 0.1  # a mode is named from memory, or from a test at another airspeed
_HIGHEST_CRITICAL = 0.25  # more is a percentage that was written as a ratio
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"
_SIDES = ("below", "above")


def choose_limits(
    poles: Complex,
    mode: float | Iterable[float] | None,
    critical_damping: float | Iterable[float],
    critical_frequency: Mapping[float | str, float | Iterable[float]] | None,
    minimum_change: MinimumChange,
) -> tuple[list[Limit], list[str]]:
    """The limits, and what is doubtful about them."""
    dampings, least = _numbers(critical_damping), _minimum_changes(poles, minimum_change)
    if not dampings and (mode is not None or not critical_frequency):
        raise InputError("--critical-damping is missing; give the ratio to alarm below, as 2%")
    for critical in (each for each in dampings if not 0 < each < _HIGHEST_CRITICAL):
        raise InputError(
            f"--critical-damping is {critical:g}; give a ratio above 0 and below "
            f"{_HIGHEST_CRITICAL}, as 0.02 or as 2%"
        )
    if mode is None:
        modes, doubts = _default_modes(poles, min(dampings, default=-1))
    else:
        modes, doubts = [_nearest(poles, f, "--mode") for f in _numbers(mode)], []
    limits = [damping_limit(k, critical, least[k]) for k in modes for critical in dampings]
    for name, values in (critical_frequency or {}).items():
        match = re.fullmatch(rf"{_NUMBER}(?:([-+]){_NUMBER})?", str(name))
        if not match:
            raise InputError(f"--critical-frequency names {name!r}; write 7.5, 5+7.5 or 7.5-5")
        own = tuple(
            _nearest(poles, float(f), "--critical-frequency") for f in match.group(1, 3) if f
        )
        signs = {None: (1,), "+": (1, 1), "-": (1, -1)}[match[2]]
        if len(set(own)) < len(own) or not np.isfinite(_numbers(values)).all():
            raise InputError(
                f"--critical-frequency {name}: give different modes, and a value in hertz"
            )
        if signs == (1, -1):
            own = tuple(sorted(own, reverse=True))
        limits += [frequency_limit(own, signs, f, poles, least[own[0]]) for f in _numbers(values)]
    if not limits:
        raise InputError("there is nothing to watch; give --mode and --critical-damping")
    limits = list(dict.fromkeys(limits))
    return limits, doubts + _doubts_about(limits, poles)


def label_of(limit: Limit, poles: Complex) -> dict[str, Any]:
    first, *others = frequency_of(poles[list(limit.modes)]).tolist()
    return {
        "mode_hz": first,
        "other_mode_hz": others[0] if others else None,
        "quantity": limit.quantity,
        "critical": limit.critical,
        "baseline": limit.value(poles),
    }


def _default_modes(poles: Complex, critical: float) -> tuple[list[int], list[str]]:
    """The lowest mode, and all others but those whose alarm would say nothing new."""
    light = damping_of(poles) < critical
    light[np.abs(poles).argmin()] = False
    listed = ", ".join(f"{each:.4g}" for each in frequency_of(poles[light]))
    note = (
        f"the damping at {listed} Hz is below the critical value in the baseline already, so only "
        "the guard watches it; to test it too, name it with --mode"
    )
    return np.flatnonzero(~light).tolist(), [note] * bool(light.any())


def _minimum_changes(poles: Complex, given: MinimumChange) -> list[tuple[float, float]]:
    """Each mode's shares below and above. A more specific entry wins over a more general one."""
    entries = []
    for name, share in (given if isinstance(given, Mapping) else {"": given}).items():
        match = re.fullmatch(rf"(?:{_NUMBER}(?::|$))?\s*(below|above)?\s*", str(name))
        if not match:
            raise InputError(
                f"--minimum-change names {name!r}; write below, above, 7.5 or 7.5:below"
            )
        if not 0 <= share < 1:
            raise InputError(f"--minimum-change is {share!r}; give a share from 0 to below 1")
        modes = _nearest(poles, float(match[1]), "--minimum-change") if match[1] else slice(None)
        sides = _SIDES.index(match[2]) if match[2] else slice(None)
        entries.append((2 * bool(match[1]) + bool(match[2]), modes, sides, share))
    shares = np.zeros((len(poles), 2))
    for _, modes, sides, share in sorted(entries, key=lambda entry: entry[0]):
        shares[modes, sides] = share
    return [(below, above) for below, above in shares.tolist()]


def _doubts_about(limits: Sequence[Limit], poles: Complex) -> list[str]:
    doubts = []
    for limit in limits:
        value, frequency = limit.value(poles), frequency_of(poles)[limit.modes[0]]
        clearance = abs(value - limit.critical) if limit.signs else value - limit.critical
        if clearance < limit.margin:
            doubts.append(
                f"the {limit.quantity} of the mode at {frequency:.4g} Hz is {value:.4g} in the "
                f"baseline, not well clear of the critical {limit.critical:g}; expect alarms"
            )
    return doubts


def _numbers(given: float | Iterable[float]) -> list[float]:
    return [float(each) for each in (given if isinstance(given, Iterable) else [given])]


def _nearest(poles: Complex, wanted: float, option: str) -> int:
    frequencies = frequency_of(poles)
    distance = np.abs(wanted / frequencies - 1)
    if not distance.min() <= _MODE_TOLERANCE:
        raise InputError(
            f"{option} {wanted:g}: the baseline has no mode within {_MODE_TOLERANCE:.0%} of it; "
            f"choose from {', '.join(f'{each:.4g}' for each in frequencies)} Hz"
        )
    return int(distance.argmin())

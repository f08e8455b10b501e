"""From the modes and critical values that a user names to the tests that are run."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from eigenwatch.errors import InputError
from eigenwatch.tasks.arrays import Complex
from eigenwatch.tasks.flutter.increments import Watch, damping_watch, frequency_watch
from eigenwatch.tasks.subspace.modal import frequency_of

_MODE_TOLERANCE = 0.1
_HIGHEST_CRITICAL = 0.25
_NUMBER = r"\s*(\d+\.?\d*|\.\d+)\s*"


def choose_watches(
    poles: Complex,
    mode: float | Iterable[float] | None,
    critical_damping: float | Iterable[float],
    critical_frequency: Mapping[float | str, float | Iterable[float]] | None,
    minimum_change: float,
) -> list[Watch]:
    dampings = _numbers(critical_damping)
    if not 0 <= minimum_change < 1:
        raise InputError(f"--minimum-change is {minimum_change!r}; give a share from 0 to below 1")
    if not dampings and (mode is not None or not critical_frequency):
        raise InputError("--critical-damping is missing; give the ratio to alarm below, as 2%")
    for critical in (each for each in dampings if not 0 < each < _HIGHEST_CRITICAL):
        raise InputError(
            f"--critical-damping is {critical:g}; give a ratio above 0 and below "
            f"{_HIGHEST_CRITICAL}, as 0.02 or as 2%"
        )
    modes = (
        range(len(poles))
        if mode is None
        else [_nearest(poles, f, "--mode") for f in _numbers(mode)]
    )
    watches = [damping_watch(k, critical, minimum_change) for k in modes for critical in dampings]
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
        watches += [frequency_watch(own, signs, f, poles, minimum_change) for f in _numbers(values)]
    if not watches:
        raise InputError("there is nothing to watch; give --mode and --critical-damping")
    return list(dict.fromkeys(watches))


def label_of(watch: Watch, poles: Complex) -> dict[str, Any]:
    first, *others = frequency_of(poles[list(watch.modes)]).tolist()
    return {
        "mode_hz": first,
        "other_mode_hz": others[0] if others else None,
        "quantity": watch.quantity,
        "critical": watch.critical,
        "baseline": watch.value(poles),
    }


def doubts_about(watches: Sequence[Watch], poles: Complex) -> list[str]:
    doubts = []
    for watch in watches:
        value, frequency = watch.value(poles), frequency_of(poles)[watch.modes[0]]
        clearance = abs(value - watch.critical) if watch.signs else value - watch.critical
        if clearance < watch.margin:
            doubts.append(
                f"the {watch.quantity} of the mode at {frequency:.4g} Hz is {value:.4g} in the "
                f"baseline, not well clear of the critical {watch.critical:g}; expect alarms"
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

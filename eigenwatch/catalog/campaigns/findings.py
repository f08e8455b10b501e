"""Put what screening found into words."""

import math
from collections.abc import Iterator, Sequence

from eigenwatch.catalog.schema.campaign import Channel, Finding
from eigenwatch.catalog.storage.samples import Scaling
from eigenwatch.tasks.signal.screening import ChannelFaults, Runs
from eigenwatch.text.names import counted, quoted

# These follow from the samples alone, so a copy of a setup finds them again.
SAMPLE_KINDS = ("gap", "infinite", "dead", "flat", "clipped", "duplicate", "spikes")
RATE_TOLERANCE = 1e-3


def sample_findings(
    faults: Sequence[ChannelFaults],
    channels: Sequence[Channel],
    n_rows: int,
    rate_hz: float,
    calibration: Scaling | None,
) -> Iterator[Finding]:
    """The findings about the samples. Gaps that all channels share are reported once."""
    shared = len(faults) > 1 and all(each.missing == faults[0].missing for each in faults)
    if shared and 0 < faults[0].missing.rows < n_rows:
        yield Finding("gap", "", _gap_message(faults[0].missing, n_rows, rate_hz))
    for column, (channel, fault) in enumerate(zip(channels, faults, strict=True)):
        gain = calibration.gain[column] if calibration else 1.0
        offset = calibration.offset[column] if calibration else 0.0
        messages = {}
        if fault.missing.rows == n_rows:
            messages["dead"] = "holds no value at all; leave it out with --drop"
        elif fault.missing.rows and not shared:
            messages["gap"] = _gap_message(fault.missing, n_rows, rate_hz)
        if fault.infinite:
            messages["infinite"] = f"{counted(fault.infinite, 'infinite value')}, read as gaps"
        if fault.constant is not None:
            level = fault.constant * gain + offset
            messages["dead"] = f"is constant at {level:g}; leave it out with --drop"
        elif fault.flat.rows:
            messages["flat"] = (
                f"does not change for at least {fault.flat.rows / rate_hz:,.4g} s, "
                f"first at about {fault.flat.first / rate_hz:,.6g} s"
            )
        if fault.clipped:
            limits = " and ".join(f"{level * gain + offset:g}" for level in fault.clipped)
            messages["clipped"] = f"{_share(sum(fault.clipped.values()), n_rows)} sit at {limits}"
        if fault.spikes:
            messages["spikes"] = (
                f"{counted(fault.spikes, 'lone sample')} far outside the signal, "
                f"first at {fault.first_spike / rate_hz:,.6g} s"
            )
        if fault.copy_of is not None:
            original = quoted(channels[fault.copy_of].name)
            messages["duplicate"] = f"equals {original}; leave one of them out with --drop"
        yield from (Finding(kind, channel.name, text) for kind, text in messages.items())


def rate_findings(
    used: float, user: str, others: dict[str, float | None], tolerance: float = RATE_TOLERANCE
) -> Iterator[Finding]:
    """A finding for each witness, such as "the file", that contradicts the rate in use."""
    for witness, rate in others.items():
        if rate is not None and not math.isclose(rate, used, rel_tol=tolerance):
            message = f"{user} of {used:g} Hz is used, but {witness} {rate:g} Hz; --rate decides"
            yield Finding("rate", "", message)


def _gap_message(missing: Runs, n_rows: int, rate_hz: float) -> str:
    return (
        f"{_share(missing.rows, n_rows)} missing in {counted(missing.count, 'run')}, first at "
        f"{missing.first / rate_hz:,.6g} s, the longest {missing.longest / rate_hz:,.4g} s"
    )


def _share(count: int, n_rows: int) -> str:
    return f"{counted(count, 'sample')} ({100 * count / n_rows:.3g} %)"

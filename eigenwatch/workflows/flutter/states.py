"""A monitor's streams and guard as the plain parts of a saved state, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from eigenwatch.catalog.results.flutter_states import Part
from eigenwatch.catalog.storage.formats import VERSION_KEY
from eigenwatch.tasks.flutter.adaptive_reference import AdaptiveReference, at_home
from eigenwatch.tasks.flutter.guard import Guard, GuardRange
from eigenwatch.tasks.flutter.increments import Limit
from eigenwatch.tasks.flutter.stream import BandStream, Sums
from eigenwatch.workflows.flutter.guarding import guard_from_streams

_FAINT_IN_FORMAT_1 = 4  # segments after which it had given the notice


def encode_state(streams: Sequence[BandStream], guard: Guard) -> tuple[dict[str, Any], list[Part]]:
    """What joins the header, and the parts: one for each band, and then the guard."""
    parts: list[Part] = [
        {"follower": vars(each.reference), "sums": vars(each.state)} for each in streams
    ]
    own = {name: value for name, value in vars(guard).items() if name != "ranges"}
    parts.append({"guard": own} | {f"range{k}": vars(each) for k, each in enumerate(guard.ranges)})
    return {"watches": [[asdict(limit) for limit in each.limits] for each in streams]}, parts


def decode_state(
    header: Mapping[str, Any], parts: Sequence[Part]
) -> tuple[list[BandStream], Guard]:
    old = header[VERSION_KEY] == 1
    streams = []
    for part, limits in zip(parts if old else parts[:-1], header["watches"], strict=True):
        reference, sums = dict(part["follower"]), dict(part["sums"])
        if old:
            _migrate(reference, sums, limits)
        own = [Limit(**each | {k: tuple(each[k]) for k in ("modes", "signs")}) for each in limits]
        streams.append(BandStream(AdaptiveReference(**reference), own, Sums(**sums)))
    if old:
        seconds = header["settings"]["false_alarm_time"]
        return streams, guard_from_streams(streams, header["rate_hz"], seconds, header["_n_rows"])
    ranges = [GuardRange(**parts[-1][f"range{k}"]) for k in range(len(parts[-1]) - 1)]
    return streams, Guard(**parts[-1]["guard"], ranges=ranges)


def _migrate(reference: dict[str, Any], sums: dict[str, Any], limits: list[dict[str, Any]]) -> None:
    """Format 1 has one minimum change and threshold for both sides, and no baseline's modes."""
    reference |= at_home(reference["poles"], reference["shapes"])
    sums["thresholds"] = np.array([sums["thresholds"]] * 2)
    sums["blind"] = sums["faint_segments"] >= _FAINT_IN_FORMAT_1
    sums["blind_segments"] = 0 * sums["faint_segments"]
    sums["trend"] = np.zeros(len(limits), bool)
    for limit in limits:
        limit["minimum_below"] = limit["minimum_above"] = limit.pop("minimum_change")

"""What a flutter monitor reports."""

from dataclasses import dataclass

ALARM_KINDS = ("below", "above")


@dataclass(frozen=True)
class Event:
    """A crossing of a critical value ("below", "above"), or a notice.

    The notices are "paused" and "resumed" at a gap; "blind" when a mode is lost and "faint" when
    it is too weak, each until "clear"; and "ended" when an oscillation has died away.

    `time_s` counts from the stream's start to the last sample used. `test` is a position in
    `FlutterMonitor.tests`, and `estimate` the watched quantity over the recent past, which lags.
    Pauses concern all tests, and have only a time. `recovery` marks a crossing back to the safe
    side. The guard's events have the frequency `oscillation_hz`, and belong to the damping test of
    the nearest mode, if there is one.
    """

    time_s: float
    kind: str
    test: int | None = None
    mode_hz: float | None = None
    quantity: str | None = None
    critical: float | None = None
    estimate: float | None = None
    recovery: bool = False
    oscillation_hz: float | None = None

    @property
    def alarm(self) -> bool:
        """Is it a crossing, in either direction?"""
        return self.kind in ALARM_KINDS

"""The report of a flutter test: each test's trace and estimate, and under them the signal."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import BLUE, GREEN, GREY, ORANGE, Axis, Chart, Line, Rule, Span
from eigenwatch.report.flutter_verdicts import batch_doubts
from eigenwatch.report.page import Block, Facts, Notices, Section, Table, render_page

_MOST_RECORDS, _MOST_EVENTS, _MOST_MARKED = 20, 500, 40
CAUTION = "Eigenwatch is no certified safety system. Silence does not show that a flight is safe."
# The notices that begin a stretch without a test, and those that end it.
_UNTESTED = {"blind": "clear", "faint": "clear", "paused": "resumed"}


def flutter_page(result: xr.Dataset) -> str:
    result = _completed(result)
    alarms = result.isel(event=(result.alarm & ~result.recovery).values)
    worst_first = result.record.values[np.argsort(result.status.values == "ok", kind="stable")]
    names = list(dict.fromkeys([*alarms.event_record.values, *worst_first]))
    subjects = [_subject(result.isel(test=k)) for k in range(result.sizes["test"])]
    rows = [
        (event.event_record.item(), f"{event.event_time.item():.2f}", *_in_words(event, result))
        for event in _events(result)
    ]
    table = Table(("Record", "Time (s)", "Event", "What"), rows, ["Record", "Event", "What"])
    sections = [Section(name, _charts(result, name, subjects)) for name in names[:_MOST_RECORDS]]
    sections += [
        Section("Events", [table] if rows else []),
        Section("Batch test", _batch(result, subjects)),
        Section("Settings", [Facts(_settings(result))]),
    ]
    notices = [
        _verdict(result, alarms),
        Notices(result.attrs["warnings"]),
        Notices([CAUTION], "note"),
    ]
    return render_page(
        names[0] if len(names) == 1 else "Flutter tests",
        sections,
        kind="Flutter monitoring",
        summary={"Records": len(names), "Tests": len(subjects), "Alarms": alarms.sizes["event"]},
        notices=[each for each in notices if each.messages],
    )


def _completed(result: xr.Dataset) -> xr.Dataset:
    """Results of the first release have no status, and do not mark their recoveries."""
    if "status" in result:
        return result
    rising = ((result["quantity"] != "damping") & (result.baseline < result.critical)).values
    kinds, records = result.event_kind.values, result.event_record.values
    recovery = result.alarm.values & ((kinds == "above") != rising[result.event_test.values])
    status = np.where(batch_doubts(result).any("test"), "doubtful", "ok").astype(object)
    status[np.isin(result.record, records[kinds == "faint"])] = "blind"
    status[np.isin(result.record, records[result.alarm.values])] = "alarm"
    return result.assign(
        status=("record", status),
        recovery=("event", recovery),
        event_oscillation=("event", np.full(len(kinds), np.nan)),
    )


def _verdict(result: xr.Dataset, alarms: xr.Dataset) -> Notices:
    statuses = set(result.status.values)
    if "alarm" in statuses:
        messages = [
            f"{event.event_record.item()}, {event.event_time.item():.1f} s: "
            f"{_in_words(event, result)[1]}."
            for event in _events(alarms)
        ]
        return Notices(messages or ["An earlier alarm still stands."], "alarm")
    reasons = {
        "blind": "No alarm was raised, but a test was blind for part of the time.",
        "doubtful": "No alarm was raised, but a record as a whole is beyond a critical value.",
    }
    messages = [text for status, text in reasons.items() if status in statuses]
    return Notices(messages) if messages else Notices(["No alarm was raised."], "good")


def _events(result: xr.Dataset, most: int = _MOST_EVENTS) -> list[xr.Dataset]:
    own = result[[name for name in result.data_vars if result[name].dims == ("event",)]]
    return [own.isel(event=k) for k in range(min(result.sizes["event"], most))]


def _in_words(event: xr.Dataset, result: xr.Dataset) -> tuple[str, str]:
    kind, hertz, k = event.event_kind.item(), event.event_oscillation.item(), int(event.event_test)
    word = "recovered" if event.recovery else "alarm" if event.alarm else kind
    if hertz > 0:
        course = "does not decay" if event.alarm else "has ended"
        return word, f"an oscillation at {hertz:.3g} Hz {course}"
    if k < 0:
        return word, "all tests"
    test = result.isel(test=k)
    return word, _subject(test) + (f" is {kind} {_critical(test)}" if event.alarm else "")


def _subject(test: xr.Dataset) -> str:
    modes = (float(test[key]) for key in ("mode_hz", "other_mode_hz"))
    return f"{test.quantity.item()} of {' and '.join(f'{f:.4g}' for f in modes if f > 0)} Hz"


def _scale(test: xr.Dataset) -> tuple[float, str]:
    return (100, "%") if test.quantity == "damping" else (1, "Hz")


def _critical(test: xr.Dataset) -> str:
    factor, unit = _scale(test)
    return f"{factor * float(test.critical):.4g} {unit}"


def _charts(result: xr.Dataset, name: str, subjects: list[str]) -> list[Block]:
    record = result.sel(record=name).isel(event=result.event_record.values == name)
    times = np.append(record.trace_time, record.get("signal_time", []))
    times = np.append(times[np.isfinite(times)], record.event_time)
    ends = (float(times.min()), float(times.max())) if len(np.unique(times)) > 1 else (0.0, 1.0)
    clock, blocks = Axis("Time (s)", limits=ends), list[Block]()
    for k, subject in enumerate(subjects):
        test = record.isel(test=k, event=np.isin(record.event_test.values, (k, -1)))
        test = test.isel(point=np.isfinite(test.trace_time.values))
        marks, spans = _marks(test), _untested(test, ends[1])
        time, (factor, unit) = test.trace_time.values, _scale(test)
        trace = Line(time, test.trace.values, label="Cumulative sum", colour=BLUE)
        estimate = Line(time, factor * test.estimate.values, label="Sliding estimate", colour=BLUE)
        critical = Rule("Critical", y=factor * float(test.critical), colour=ORANGE)
        blocks += [
            Chart(
                f"Test of the {subject} against {_critical(test)}",
                clock,
                Axis("Sum over its threshold", limits=(-1.3, 1.3)),
                [trace],
                rules=[Rule("Below", y=-1), Rule("Above", y=1), *marks],
                spans=spans,
                height=220,
            ),
            Chart(
                f"The {subject}, identified from the recent past",
                clock,
                Axis(unit),
                [estimate],
                rules=[critical, *marks],
                spans=spans,
                height=220,
            ),
        ]
    for k in range(record.sizes.get("shown", 0)):
        signal = record.isel(shown=k, bin=np.isfinite(record.signal_time.values))
        time, low, high = (signal[f"signal_{part}"].values for part in ("time", "low", "high"))
        channel = signal.signal_channel.item()
        # Down and up in each bin, as the samples themselves would be drawn.
        swings = Line(time.repeat(2), np.c_[low, high].ravel(), label=channel, colour=BLUE, width=1)
        title = f"The signal of {channel}"
        blocks.append(
            Chart(title, clock, Axis(channel), [swings], rules=_marks(record), height=200)
        )
    return blocks


def _marks(result: xr.Dataset) -> list[Rule]:
    marks = []
    for event in _events(result.isel(event=result.alarm.values), _MOST_MARKED):
        alarm = "oscillation" if event.event_oscillation > 0 else "alarm"
        label, colour = ("recovered", GREEN) if event.recovery else (alarm, ORANGE)
        marks.append(Rule(label, x=event.event_time.item(), colour=colour))
    return marks


def _untested(test: xr.Dataset, end: float) -> list[Span]:
    times, kinds, spans = test.event_time.values, test.event_kind.values, []
    for k in np.flatnonzero(np.isin(kinds, list(_UNTESTED)))[:_MOST_EVENTS]:
        stops = times[k:][kinds[k:] == _UNTESTED[kinds[k]]]
        spans.append(Span(kinds[k], x=(times[k], stops[0] if len(stops) else end), colour=GREY))
    return spans


def _batch(result: xr.Dataset, subjects: list[str]) -> list[Block]:
    rows = [
        (name, subject, _critical(result.isel(test=k)), f"{statistic:.1f}", f"{p_value:.2g}")
        for r, name in enumerate(result.record.values[:_MOST_EVENTS])
        for k, (subject, statistic, p_value) in enumerate(
            zip(
                subjects,
                result.batch_statistic.values[r],
                result.batch_p_value.values[r],
                strict=True,
            )
        )
    ]
    return [
        "Each record as a whole. A positive statistic and a small p-value say that the value is "
        "below the critical one. Loud stretches count most.",
        Table(("Record", "Test", "Critical", "Statistic", "p"), rows, words=["Record", "Test"]),
    ]


def _settings(result: xr.Dataset) -> dict[str, object]:
    settings = result.attrs["settings"]
    least = settings["minimum_change"]
    if isinstance(least, dict):
        least = ", ".join(f"{name or 'all'}: {share:g}" for name, share in least.items())
    return {
        "Time between false alarms": f"{settings['false_alarm_time']:,g} s",
        "Minimum change": least,
        "Thresholds": ", ".join(f"{each:.1f}" for each in result.threshold.values),
    }

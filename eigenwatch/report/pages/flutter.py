"""The report of a flutter test: each test's trace and alarms, beside sliding estimates."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import BLUE, GREEN, ORANGE, Axis, Chart, Line, Rule
from eigenwatch.report.page import Block, Facts, Notices, Section, Table, render_page

_MOST_RECORDS, _MOST_EVENTS, _MOST_MARKED = 20, 500, 40
_CAUTION = "Eigenwatch is no certified safety system. Silence does not show that a flight is safe."


def flutter_page(result: xr.Dataset) -> str:
    alarms = result.isel(event=result.alarm.values)
    names = list(dict.fromkeys([*alarms.event_record.values, *result.record.values]))
    subjects = [_subject(result.isel(test=k)) for k in range(result.sizes["test"])]
    messages = [
        f"{name}, {time:.1f} s: {subjects[k]} is {kind} {_critical(result.isel(test=k))}."
        for name, time, kind, k in _events(alarms)
    ]
    rows = [
        (name, f"{time:.2f}", kind, subjects[k] if k >= 0 else "all")
        for name, time, kind, k in _events(result)
    ]
    words = ["Record", "Event", "Test"]
    sections = [Section(name, _charts(result, name, subjects)) for name in names[:_MOST_RECORDS]]
    sections += [
        Section(
            "Events", [Table(("Record", "Time (s)", "Event", "Test"), rows, words)] if rows else []
        ),
        Section("Batch test", _batch(result, subjects)),
        Section("Settings", [Facts(_settings(result))]),
    ]
    notices = [
        Notices(messages, "alarm") if messages else Notices(["No alarm was raised."], "good"),
        Notices(result.attrs["warnings"]),
        Notices([_CAUTION], "note"),
    ]
    return render_page(
        names[0] if len(names) == 1 else "Flutter tests",
        sections,
        kind="Flutter monitoring",
        summary={"Records": len(names), "Tests": len(subjects), "Alarms": alarms.sizes["event"]},
        notices=[each for each in notices if each.messages],
    )


def _events(result: xr.Dataset) -> list[tuple[str, float, str, int]]:
    columns = (result[f"event_{name}"].values for name in ("record", "time", "kind", "test"))
    return list(zip(*columns, strict=True))[:_MOST_EVENTS]


def _subject(test: xr.Dataset) -> str:
    modes = (float(test[key]) for key in ("mode_hz", "other_mode_hz"))
    return f"{test.quantity.item()} of {' and '.join(f'{f:.4g}' for f in modes if f > 0)} Hz"


def _scale(test: xr.Dataset) -> tuple[float, str]:
    return (100, "%") if test.quantity == "damping" else (1, "Hz")


def _critical(test: xr.Dataset) -> str:
    factor, unit = _scale(test)
    return f"{factor * float(test.critical):.4g} {unit}"


def _charts(result: xr.Dataset, name: str, subjects: list[str]) -> list[Block]:
    blocks: list[Block] = []
    for k, subject in enumerate(subjects):
        test = result.sel(record=name).isel(test=k)
        test = test.isel(point=np.isfinite(test.trace_time.values))
        own = (
            result.alarm.values
            & (result.event_record.values == name)
            & (result.event_test.values == k)
        )
        marks = [
            Rule(kind, x=time, colour=ORANGE if kind == "below" else GREEN)
            for _, time, kind, _ in _events(result.isel(event=own))[:_MOST_MARKED]
        ]
        time, (factor, unit) = test.trace_time.values, _scale(test)
        trace = Line(time, test.trace.values, label="−g⁻ or +g⁺", colour=BLUE)
        estimate = Line(time, factor * test.estimate.values, label="Sliding estimate", colour=BLUE)
        critical = Rule("Critical", y=factor * float(test.critical), colour=ORANGE)
        blocks += [
            Chart(
                f"Test of the {subject} against {_critical(test)}",
                Axis("Time (s)"),
                Axis("Sum over its threshold", limits=(-1.3, 1.3)),
                [trace],
                rules=[Rule("Below", y=-1), Rule("Above", y=1), *marks],
                height=240,
            ),
            Chart(
                f"The {subject}, identified from the recent past",
                Axis("Time (s)"),
                Axis(unit),
                [estimate],
                rules=[critical, *marks],
                height=240,
            ),
        ]
    return blocks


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
    return {
        "Time between false alarms": f"{settings['false_alarm_time']:,g} s",
        "Minimum change": settings["minimum_change"],
        "Thresholds": ", ".join(f"{each:.1f}" for each in result.threshold.values),
    }

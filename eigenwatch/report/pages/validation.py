"""The report of a validation: given modes beside the best, and the criterion's profiles."""

import numpy as np
import xarray as xr

from eigenwatch.report.charts import ORANGE, Axis, Chart, Line, Rule
from eigenwatch.report.page import Notices, Row, Section, Table, render_page

_CHI2_95 = 3.84


def validation_page(result: xr.Dataset) -> str:
    modes = [result.isel(mode=k) for k in range(result.sizes["mode"])]
    rows = [
        (
            int(mode.mode),
            f"{float(mode.given_frequency):#.5g}",
            _best(float(mode.frequency), mode.frequency_interval.values, 5),
            f"{100 * float(mode.given_damping):#.3g}",
            _best(100 * float(mode.damping), 100 * mode.damping_interval.values, 3),
            f"{float(mode.mac):.4f}" if np.isfinite(mode.mac) else "",
            f"{float(mode.mode_p_value):.2g}",
        )
        for mode in modes
    ]
    headings = ("Mode", "Given Hz", "Best Hz", "Given damping %", "Best damping %", "MAC", "p")
    verdict = Notices(["The modes fit the record."], "good")
    if not result.fits:
        verdict = Notices(["The modes do not fit the record."], "alarm")
    return render_page(
        result.attrs["name"],
        [
            Section("Modes", ["The best values have 95 % intervals.", Table(headings, rows)]),
            Section("Profiles", [_profiles(mode) for mode in modes if mode.tested]),
        ],
        kind="Validation of modes",
        summary={
            "χ²": f"{float(result.chi2):.1f}",
            "Degrees of freedom": int(result.degrees_of_freedom),
            "p": f"{float(result.p_value):.2g}",
        },
        notices=[each for each in (verdict, Notices(result.attrs["warnings"])) if each.messages],
    )


def _best(value: float, interval: np.ndarray, digits: int) -> str:
    if np.isnan(value):
        return "not found"
    return f"{value:#.{digits}g} ({interval[0]:#.{digits}g} to {interval[1]:#.{digits}g})"


def _profiles(mode: xr.Dataset) -> Row:
    charts = []
    for name, label, factor in (
        ("frequency", "Frequency (Hz)", 1),
        ("damping", "Damping (%)", 100),
    ):
        line = Line(factor * mode[f"profile_{name}"].values, mode[f"{name}_chi2"].values)
        given = Rule("Given", x=factor * float(mode[f"given_{name}"]), colour=ORANGE)
        rules = [Rule("95 %", y=_CHI2_95), given]
        title = f"Mode {int(mode.mode)}: {name}"
        charts.append(Chart(title, Axis(label), Axis("χ²"), [line], rules=rules, height=220))
    return Row(charts)

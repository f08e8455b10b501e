"""Compact models of the flutter rig's decay, the heater's step and the beam."""

import numpy as np

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.measured_sets.records import data_folder, records_folder
from benchmarks.synthesis import BEAM, roller_correlation, synthesize


def rig_decay(channel):
    path = data_folder() / "flutter-rig" / "Measured_data.mat"
    return synthesize(path, channels=channel, sinusoids="auto")


def heater_step(model=None, **terms):
    path = records_folder() / "heater" / "0B.99-Step_Test_Data.csv"
    return synthesize(path, model, rate=1, channels="T1", inputs="Q1", **terms)


def time_constants(model):
    """With their deviations, in seconds."""
    rates = model.sel(parameter=[name for name in model.parameter.values if "rate" in name])
    return (1 / rates.value).values, (rates.value_std / rates.value**2).values


def rows():
    for channel in (0, 1):
        model = rig_decay(channel)
        found = zip(model.mean_frequency.values, model.damping.values, strict=True)
        terms = ", ".join(f"{hertz:.2f} Hz ({100 * damping:.1f} %)" for hertz, damping in found)
        yield f"flutter rig, channel {channel}", "`--sinusoids auto`", "2.22 and 2.91 Hz", terms
    for asked, model in (
        ("`--exponentials auto`", heater_step(exponentials="auto")),
        ("a grey box of two states", heater_step(ew.GreyBox(2))),
    ):
        terms = " and ".join(
            f"{v:.0f} ± {std:.0f} s" for v, std in np.transpose(time_constants(model))
        )
        yield "heater, T1", asked, "141 and 20 s", terms
    model = synthesize(data_folder() / BEAM, channels="Accel", sinusoids=1, max_frequency=60)
    found = roller_correlation(
        data_folder() / BEAM, model.time.values, model.frequency.values[:, 0]
    )
    asked = "`--sinusoids 1 --max-frequency 60`"
    yield "beam", asked, "the roller's position", f"a correlation of {found:.3f}"


def main(reserved):
    if not reserved:
        print_table(("record", "`synthesize` with", "reference", "result (damping)"), rows())

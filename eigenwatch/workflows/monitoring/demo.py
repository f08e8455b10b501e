"""A simulated year of a bridge, with seasons, frost and a late settlement."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eigenwatch.tasks.simulation.ambient import ambient_record
from eigenwatch.tasks.simulation.bridge import three_span_bridge
from eigenwatch.tasks.simulation.seasons import air_temperature, thermal_factors

START = np.datetime64("2025-01-01T00", "h")
SETTLEMENT, SETTLEMENT_DROP = np.datetime64("2025-11-10T00", "h"), 0.01
RATE_HZ, SAMPLES = 50, 8_192
_N_MODES, _N_SENSORS = 6, 5
_SITE = f"""name = "Simulated bridge"
archive = "archive"
records = "incoming/*.npy"
rate_hz = {RATE_HZ}
timestamp = "%Y%m%dT%H%M%S"

[healthy]
from = 2025-01-01
to = 2025-07-31

[[logs]]
name = "temperature"
file = "weather.csv"
"""


def write_year(folder: Path, *, every_hours: int = 6, seed: int = 0) -> Path:
    """The records, a weather log and the SITE.toml, whose path is returned."""
    weather, vibration = np.random.default_rng(seed).spawn(2)
    hours = START + np.arange(365 * 24)
    air = air_temperature(len(hours), weather)
    factors = (
        thermal_factors(air, _N_MODES) * (1 - SETTLEMENT_DROP * (hours >= SETTLEMENT))[:, None]
    )
    whole = three_span_bridge().structure
    modes = {
        "shapes": whole.shapes[:_N_SENSORS, :_N_MODES],
        "participation": whole.participation[:_N_MODES, :_N_MODES],
    }
    (folder / "incoming").mkdir(parents=True)
    for hour, factor in zip(hours[::every_hours], factors[::every_hours], strict=True):
        bridge = replace(whole, poles=whole.poles[:_N_MODES] * factor, **modes)
        record = ambient_record(bridge, range(_N_SENSORS), SAMPLES, RATE_HZ, vibration, between=2)
        np.save(folder / "incoming" / f"{hour.item():%Y%m%dT%H%M%S}.npy", record.astype(np.float32))
    measured = air + 0.2 * weather.standard_normal(len(air))
    rows = (f"{hour}:00,{degrees:.1f}\n" for hour, degrees in zip(hours, measured, strict=True))
    (folder / "weather.csv").write_text("time,temperature\n" + "".join(rows))
    (folder / "site.toml").write_text(_SITE)
    return folder / "site.toml"

"""The files that the manual's examples speak of, simulated."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import eigenwatch as ew
from benchmarks import synthesis_cases, track_cases
from benchmarks.cases import five_modes, identify, records_of
from benchmarks.inputs import driven_record
from benchmarks.site_cases import Logger
from eigenwatch.workflows.simulation.bridge_demo import demo_campaign

ROOT = Path(__file__).resolve().parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def write_csv(name, values, rate, columns=None):
    Path(name).parent.mkdir(exist_ok=True)
    time = pd.Index(np.arange(len(values)) / rate, name="time [s]")
    pd.DataFrame(values, time, columns or list("abcdefgh"[: values.shape[1]])).to_csv(name)


def ambient(samples=15_000, **options):
    return ew.simulate(
        five_modes(6 if "moving" in options else 4), rate=50, samples=samples, **options
    )


def setups():
    for k, record in enumerate(records_of(ambient(moving=[[2, 3], [4, 5]]))):
        write_csv(f"setup_{k}.csv", record, 50, ["top_x", "top_y", f"{k}x", f"{k}y"])


def demo():
    campaign = ew.ingest(demo_campaign(samples=8_192)[1], "eigenwatch-demo/campaign.zarr")
    ew.save(identify(campaign), "eigenwatch-demo/modes.zarr")


def pier():
    for seed, name in enumerate(("healthy/a", "healthy/b", "today/a")):
        write_csv(f"{name}.csv", *records_of(ambient(30_000, seed=seed)), 50)


def record_with_modes():
    write_csv("record.csv", *records_of(ambient()), 50)
    ew.export(identify("record.csv"), "modes.csv")


def flight():
    write_csv("calm_minute.csv", ew.simulate_wing(seconds=60, speeds=(0.5, 0.5)).acceleration, 50)
    write_csv("flight.csv", ew.simulate_wing(seconds=300, seed=1).acceleration.values, 50)


def sweep():
    for k, share in enumerate((0.5, 0.7, 0.8, 0.9), 1):
        point = ew.simulate_wing(seconds=60, speeds=(share, share), seed=k)
        write_csv(f"point{k}.csv", point.acceleration.values, 50)


def quake():
    write_csv("quake.csv", track_cases.building(0, seconds=4).samples, 50)
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/models/building.toml", ".")


def oven():
    for seed, name in enumerate(("oven.csv", "tomorrow.csv")):
        record = synthesis_cases.box_record(synthesis_cases.square_wave(), 0.02, seed)
        write_csv(name, record, synthesis_cases.BOX_RATE, ["heater", "air", "wall"])


def rig():
    def motion(t, x):
        return x[1], 3 * np.sin(2 * t) - 0.8 * x[1] - 25 * x[0] ** 3

    time = np.arange(400) / 50
    position = solve_ivp(motion, time[[0, -1]], [0, 0], t_eval=time, rtol=1e-8).y[0]
    position += 0.003 * np.random.default_rng(0).standard_normal(len(time))
    write_csv("rig.csv", np.column_stack([3 * np.sin(2 * time), position]), 50, ["force", "x"])


def site():
    Logger(Path.cwd()).write(range(3))


# A page gets a file if it has these words.
MAKERS = {
    "setup_*.csv": setups,
    "eigenwatch-demo": demo,
    "healthy/*.csv": pier,
    "record.csv": record_with_modes,
    "RESULTS": lambda: ew.save(identify(ambient()), "RESULTS"),
    "flight.csv": flight,
    "point1.csv": sweep,
    "quake.csv": quake,
    "oven.csv": oven,
    "rig.csv": rig,
    "site.toml": site,
    "bridge.zarr": lambda: ew.ingest(ambient(), "bridge.zarr"),
    "rotor.csv": lambda: write_csv(
        "rotor.csv", synthesis_cases.first_example(0.01).samples[:3_000].reshape(-1, 1), 1_000
    ),
    "shaker_test.csv": lambda: write_csv(
        "shaker_test.csv", driven_record("white", 5, 0)[1], 50, [*"abcd", "force"]
    ),
}

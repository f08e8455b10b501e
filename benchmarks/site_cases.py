"""A small monitoring site whose logger can be made to write, and to misbehave."""

from dataclasses import replace
from datetime import datetime, timedelta

import dask
import numpy as np

import eigenwatch as ew
from benchmarks.cases import five_modes
from eigenwatch.tasks.simulation.ambient import ambient_record

START = datetime(2026, 3, 1)
RATE = 50
SITE = f"""archive = "archive"
records = "incoming/*"
rate_hz = {RATE}
timestamp = "%Y%m%dT%H%M%S"
"""


def healthy_until(hour):
    end = START + timedelta(hours=hour - 0.5)
    return f"[healthy]\nfrom = {START.isoformat()}\nto = {end.isoformat()}\n"


def kinds(summary):
    return [event["kind"] for event in summary["events"]]


class Logger:
    def __init__(self, folder, more="", structure=None, samples=8_192, always=""):
        self.always = always
        self.folder, self.site, self.samples = folder, folder / "site.toml", samples
        self.structure = structure or five_modes(4)
        (folder / "incoming").mkdir(parents=True, exist_ok=True)
        self.configure(more)

    def configure(self, more):
        self.site.write_text(SITE + self.always + more)

    def path(self, hour):
        return self.folder / "incoming" / f"pier_{START + timedelta(hours=hour):%Y%m%dT%H%M%S}.npy"

    def record(self, seed, structure=None):
        structure, rng = structure or self.structure, np.random.default_rng(seed)
        dofs = range(len(structure.shapes))
        return ambient_record(structure, dofs, self.samples, RATE, rng).astype(np.float32)

    def scaled(self, factor):
        """The structure with its frequencies times `factor`."""
        return replace(self.structure, poles=self.structure.poles * factor)

    def write(self, hours, structure=None, gains=1):
        for hour in hours:
            np.save(self.path(hour), gains * self.record(hour, structure))

    def run(self, **options):
        with dask.config.set(scheduler="synchronous"):
            return ew.monitor(self.site, **options)

    def counts(self, **options):
        summary = self.run(**options)
        return summary["ingested"], summary["analysed"]

    def history(self, **options):
        return ew.open_site(self.site, **options)

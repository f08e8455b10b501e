"""Operational modal analysis of long multi-setup vibration campaigns, on Dask.

Everything public is listed here, and is imported on first use so that the command starts fast.
"""

from importlib import import_module
from typing import Any

from eigenwatch.version import __version__

_PUBLIC = {
    "InputError": "errors:InputError",
    "Campaign": "catalog.schema.campaign:Campaign",
    "ClusterOptions": "cluster.options:ClusterOptions",
    "open": "catalog.campaigns.opening:open_campaign",
    "ingest": "workflows.ingest:ingest",
    "identify": "workflows.identification.identify:identify",
    "pick": "workflows.identification.pick:pick",
    "compare": "workflows.identification.compare:compare",
    "write_modes": "workflows.common.output_folder:write_modes",
    "plot_stabilisation": "report.pages.modes.figures:plot_stabilisation",
    "plot_mac": "report.pages.modes.figures:plot_mac",
    "plot_shapes": "report.pages.modes.figures:plot_shapes",
    "plot_setups": "report.pages.modes.figures:plot_setups",
    "baseline": "workflows.detection.baseline:baseline",
    "load_baseline": "catalog.results.baselines:load_baseline",
    "detect": "workflows.detection.detect:detect",
    "validate": "workflows.detection.validate:validate",
    "flutter": "workflows.flutter.records:flutter",
    "FlutterMonitor": "workflows.flutter.monitor:FlutterMonitor",
    "simulate_wing": "workflows.simulation.simulate:simulate_wing",
    "monitor": "workflows.monitoring.monitor:monitor",
    "open_site": "workflows.monitoring.history:open_site",
    "follow_modes": "workflows.monitoring.mode_tracks:follow_modes",
    "write_report": "workflows.reports:write_report",
    "track": "workflows.tracking.track:track",
    "write_track": "workflows.tracking.track:write_track",
    "load_track": "catalog.results.tracks:load_track",
    "synthesize": "workflows.synthesis.synthesize:synthesize",
    "write_compact_models": "workflows.synthesis.synthesize:write_compact_models",
    "load_compact_models": "catalog.results.compact_models:load_compact_models",
    "predict": "workflows.synthesis.predict:predict",
    "GreyBox": "tasks.synthesis.terms:GreyBox",
    "Equation": "tasks.synthesis.terms:Equation",
    "SeriesFilter": "tasks.synthesis.online:SeriesFilter",
    "StateModel": "tasks.synthesis.kalman:StateModel",
    "KalmanFilter": "tasks.synthesis.kalman:KalmanFilter",
    "modal_structure": "tasks.simulation.structures:modal_structure",
    "mechanical_structure": "tasks.simulation.structures:mechanical_structure",
    "simulate": "workflows.simulation.simulate:simulate",
    "save": "catalog.results.files:save_result",
    "export": "catalog.exports.modes:export_modes",
    "load": "catalog.results.files:load",
    "load_modes": "catalog.results.files:load_modes",
}

__all__ = ["__version__", *_PUBLIC]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'eigenwatch' has no attribute {name!r}")
    module, attribute = _PUBLIC[name].split(":")
    return getattr(import_module(f"eigenwatch.{module}"), attribute)


def __dir__() -> list[str]:
    return sorted(__all__)

"""Compare two sets of modes by their shapes."""

import numpy as np
import xarray as xr

from eigenwatch.catalog.results.files import Modes, as_modes
from eigenwatch.errors import InputError
from eigenwatch.tasks.subspace.modal import mac, pair_modes
from eigenwatch.text.names import name_key
from eigenwatch.version import __version__


def compare(modes: Modes, other: Modes) -> xr.Dataset:
    """The MAC between two sets of modes (results or their paths) on the channels that they share.

    `mac` is (mode, other_mode). `partner` is the other set's mode that each is paired with, one to
    one, by shape and frequency; 0 if none is alike. `partner_mac`, `frequency_change` (relative)
    and `damping_change` describe those pairs.
    """
    first, second = as_modes(modes), as_modes(other)
    columns = {name_key(str(name)): k for k, name in enumerate(second.channel.values)}
    keys = [name_key(str(name)) for name in first.channel.values]
    shared = [k for k, key in enumerate(keys) if key in columns]
    if not shared:
        raise InputError("the two sets of modes have no channel name in common; name them alike")
    theirs = second["shape"].values[:, [columns[keys[k]] for k in shared]]
    agreement = mac(first["shape"].values[:, shared].T, theirs.T)
    partner = pair_modes(first.frequency.values, second.frequency.values, agreement)

    def of_partner(values: np.ndarray) -> np.ndarray:
        return np.append(values, np.nan)[partner]

    paired_mac = [row[k] if k >= 0 else np.nan for row, k in zip(agreement, partner, strict=True)]
    return xr.Dataset(
        {
            "mac": (("mode", "other_mode"), agreement),
            "frequency": first.frequency.variable,
            "other_frequency": ("other_mode", second.frequency.values, {"units": "Hz"}),
            "partner": ("mode", np.append(second.mode.values, 0)[partner]),
            "partner_mac": ("mode", np.array(paired_mac, float)),
            "frequency_change": of_partner(second.frequency.values) / first.frequency - 1,
            "damping_change": of_partner(second.damping.values) - first.damping,
        },
        {"mode": first.mode.values, "other_mode": second.mode.values},
        {
            "channels": [str(first.channel.values[k]) for k in shared],
            "eigenwatch_version": __version__,
        },
    )

"""A campaign on disk: one zarr group per setup, described in the root's attributes."""

import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.campaigns.screened_import import take_in
from eigenwatch.catalog.readers.memory import record_of_setup
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Finding, Geometry, Setup
from eigenwatch.catalog.storage.atomic import atomic_write
from eigenwatch.catalog.storage.formats import KIND_KEY, StoredFormat
from eigenwatch.catalog.storage.samples import Scaling, StoredSamples
from eigenwatch.catalog.storage.urls import (
    as_url,
    below,
    check_uploadable,
    read_bytes,
    upload_store,
)
from eigenwatch.catalog.storage.zarr_writer import ZarrTree
from eigenwatch.errors import InputError

CAMPAIGN_FORMAT = StoredFormat("campaign", 1)


def write_store(
    campaign: Campaign, path: str | os.PathLike[str], *, overwrite: bool = False
) -> Campaign:
    """Screen a campaign and store it at `path`. Returns the stored campaign."""
    with new_store(path, overwrite=overwrite) as root:
        setups = tuple(
            take_in(record_of_setup(setup), {}, samples_folder(root, index))
            for index, setup in enumerate(campaign.setups)
        )
        describe_store(Campaign(setups, campaign.name, campaign.geometry), root)
    return open_store(path)


@contextmanager
def new_store(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a folder to fill, which on success becomes the store at a path or a URL."""
    if url := as_url(path):
        check_uploadable(url, overwrite=overwrite)
        with tempfile.TemporaryDirectory(prefix="eigenwatch-") as folder:
            yield Path(folder)
            upload_store(Path(folder), url, overwrite=overwrite)
        return
    check_replaceable(Path(path), overwrite=overwrite)
    with atomic_write(path, overwrite=overwrite) as root:
        yield root


def check_replaceable(path: Path, *, overwrite: bool) -> None:
    """Let `overwrite` replace a store only: a slip must not cost a user the raw records."""
    if (
        overwrite
        and path.exists()
        and not is_store(path)
        and (path.is_file() or any(path.iterdir()))
    ):
        raise InputError(f"{path}: is not a store, so it is not overwritten; choose another name")


def is_store(path: Path) -> bool:
    """Whether `path` is the root of a zarr hierarchy."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def samples_folder(root: Path, index: int) -> Path:
    """Where the chunks of a setup go."""
    return root / _group_name(index) / "samples"


def _group_name(index: int) -> str:
    return f"setup_{index:03d}"


def describe_store(campaign: Campaign, root: Path) -> None:
    """Write the zarr metadata around the chunks that are already in `root`."""
    tree = ZarrTree(root)
    for index, setup in enumerate(campaign.setups):
        _describe_setup(tree, _group_name(index), setup)
    described = {
        "name": campaign.name,
        "setups": [_setup_attributes(setup) for setup in campaign.setups],
        "geometry": asdict(campaign.geometry) if campaign.geometry else None,
    }
    tree.close(CAMPAIGN_FORMAT.stamp() | described)


def _setup_attributes(setup: Setup) -> dict[str, Any]:
    samples = setup.samples
    assert isinstance(samples, StoredSamples)
    return {
        "name": setup.name,
        "rate_hz": setup.rate_hz,
        "start_time": setup.start_time.isoformat() if setup.start_time else None,
        "source": Path(setup.origin).name,
        "channels": [asdict(channel) for channel in setup.channels],
        "findings": [asdict(finding) for finding in setup.findings],
        "calibration": asdict(samples.calibration) if samples.calibration else None,
        "has_infinities": samples.has_infinities,
    }


def _describe_setup(tree: ZarrTree, name: str, setup: Setup) -> None:
    samples = setup.samples
    assert isinstance(samples, StoredSamples)
    described = _setup_attributes(setup)
    tree.add_group(name, {key: described[key] for key in ("name", "rate_hz", "start_time")})
    channels = setup.channels
    coordinates: dict[str, Any] = {
        "channel": [channel.name for channel in channels],
        "channel_unit": [channel.unit for channel in channels],
        "channel_quantity": [channel.quantity for channel in channels],
        "channel_node": [channel.node for channel in channels],
        "channel_reference": [channel.reference for channel in channels],
        "channel_direction": [channel.direction or (np.nan,) * 3 for channel in channels],
    }
    if samples.calibration:
        coordinates["channel_gain"] = samples.calibration.gain
        coordinates["channel_offset"] = samples.calibration.offset
    for key, values in coordinates.items():
        data = np.array(values, object if isinstance(values[0], str) else None)
        tree.add_array(f"{name}/{key}", data, ("channel", "axis")[: data.ndim])
    tree.describe_array(
        f"{name}/samples",
        (samples.n_rows, samples.n_columns),
        (samples.chunk_rows, samples.n_columns),
        np.dtype(samples.dtype),
        ("time", "channel"),
        {"coordinates": " ".join(list(coordinates)[1:])},
        separator=".",
    )


def open_store(path: str | os.PathLike[str]) -> Campaign:
    """The campaign in a store. No sample is read."""
    root = as_url(path) or Path(path)
    if isinstance(root, str):
        _check_reachable(path := root)
    try:
        attributes = {}
        if isinstance(root, str) or (root / "zarr.json").is_file():
            attributes = json.loads(read_bytes(root, "zarr.json")).get("attributes", {})
        if KIND_KEY not in attributes:
            raise InputError(
                f"{path}: is a zarr store that Eigenwatch did not write; open it with xarray and "
                "pass the data to Eigenwatch in Python, or save it as NetCDF"
            )
        CAMPAIGN_FORMAT.check(attributes, path)
        setups = tuple(
            _stored_setup(root, index, described)
            for index, described in enumerate(attributes["setups"])
        )
        return Campaign(setups, attributes["name"], _stored_geometry(attributes["geometry"]))
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: its metadata is damaged ({type(error).__name__}: {error}); "
            "restore it or ingest the records again"
        ) from error


def _check_reachable(url: str) -> None:
    try:
        read_bytes(url, "zarr.json")
    except InputError:
        raise
    except Exception as error:  # each protocol's package has errors of its own
        raise InputError(
            f"{url}: no store can be read there ({type(error).__name__}); check the URL and "
            "your credentials. Record files must be local"
        ) from error


def _stored_setup(root: Path | str, index: int, described: dict[str, Any]) -> Setup:
    if isinstance(root, str):
        folder = below(root, samples_folder(Path(), index).as_posix())
    else:
        folder = str(samples_folder(root, index).resolve())
    array = json.loads(read_bytes(folder, "zarr.json"))
    n_rows, n_columns = array["shape"]
    chunk_rows, chunk_columns = array["chunk_grid"]["configuration"]["chunk_shape"]
    codecs = [codec["name"] for codec in array["codecs"]]
    if codecs != ["bytes", "crc32c"] or not chunk_columns == n_columns == len(
        described["channels"]
    ):
        raise ValueError(f"another program has rewritten {_group_name(index)}")
    scale = described["calibration"]
    samples = StoredSamples(
        folder,
        n_rows,
        n_columns,
        chunk_rows,
        np.dtype(array["data_type"]).newbyteorder("<").str,
        calibration=scale and Scaling(tuple(scale["gain"]), tuple(scale["offset"])),
        has_infinities=described["has_infinities"],
    )
    channels = tuple(
        Channel(**fields | {"direction": fields["direction"] and tuple(fields["direction"])})
        for fields in described["channels"]
    )
    return Setup(
        name=described["name"],
        rate_hz=described["rate_hz"],
        channels=channels,
        samples=samples,
        origin=f"{root} ({described['name']})",
        start_time=described["start_time"] and datetime.fromisoformat(described["start_time"]),
        findings=tuple(Finding(**fields) for fields in described["findings"]),
    )


def _stored_geometry(described: dict[str, Any] | None) -> Geometry | None:
    if described is None:
        return None
    return Geometry(
        {name: tuple(position) for name, position in described["nodes"].items()},
        tuple(map(tuple, described["lines"])),
        tuple(map(tuple, described["surfaces"])),
    )

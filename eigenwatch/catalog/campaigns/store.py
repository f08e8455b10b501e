"""A campaign on disk: one zarr group per setup, described in the root's attributes."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from eigenwatch.catalog.schema.campaign import Campaign, Channel, Finding, Geometry, Setup
from eigenwatch.catalog.storage.atomic import atomic_write, sweep_partial
from eigenwatch.catalog.storage.formats import KIND_KEY, StoredFormat
from eigenwatch.catalog.storage.samples import Scaling, StoredSamples
from eigenwatch.catalog.storage.uploads import uploading_store
from eigenwatch.catalog.storage.urls import Place, as_url, below, is_file, read_bytes
from eigenwatch.catalog.storage.zarr_writer import ZarrTree
from eigenwatch.errors import InputError
from eigenwatch.scratch import temporary_folder
from eigenwatch.tasks.shapes.constraints import Constraints

CAMPAIGN_FORMAT = StoredFormat("campaign", 1)


def write_store(
    campaign: Campaign, path: str | os.PathLike[str], *, overwrite: bool = False
) -> Campaign:
    """Screen a campaign and store it at `path`. Returns the stored campaign."""
    from eigenwatch.catalog.campaigns.opening import gather_campaign

    with new_store(path, overwrite=overwrite) as (root, chunks):
        describe_store(gather_campaign(campaign, {}, chunks), root)
    return open_store(path)


@contextmanager
def new_store(path: Place, *, overwrite: bool) -> Iterator[tuple[Path, Place]]:
    """Yield where the metadata and where the chunks go. On success they are the store at `path`.

    The two differ only if `path` is a URL: the workers then put their chunks there directly.
    """
    if url := as_url(path):
        with temporary_folder() as root, uploading_store(url, root, overwrite=overwrite) as chunks:
            yield root, chunks
        return
    check_replaceable(path, overwrite=overwrite)
    sweep_partial(path)
    with atomic_write(path, overwrite=overwrite) as root:
        yield root, root


def check_replaceable(place: Place, *, overwrite: bool) -> None:
    """Let `overwrite` replace a store only: a slip must not cost a user the raw records."""
    path = Path(place)
    if as_url(place) or not overwrite or not path.exists() or is_store(path):
        return
    if path.is_file() or any(path.iterdir()):
        raise InputError(f"{path}: is not a store, so it is not overwritten; choose another name")


def is_store(place: Place) -> bool:
    """Whether a path or a URL is the root of a zarr hierarchy, or a zarr array."""
    return any(is_file(below(place, name)) for name in ("zarr.json", ".zgroup", ".zarray"))


def is_foreign_store(place: Place) -> bool:
    """Whether another program wrote this zarr store. Damaged metadata is left to `open_store`."""
    if not is_file(below(place, "zarr.json")):
        return True
    with suppress(OSError, ValueError, AttributeError, TypeError):
        return KIND_KEY not in json.loads(read_bytes(place, "zarr.json")).get("attributes", {})
    return False


def samples_folder(root: Place, index: int) -> str:
    """Where the chunks of a setup go."""
    return below(root, f"{_group_name(index)}/samples")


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
        "channels": [_without_gains(asdict(channel)) for channel in setup.channels],
        "sensor_gains": [channel.applied_gain for channel in setup.channels],
        "findings": [asdict(finding) for finding in setup.findings],
        "calibration": asdict(samples.calibration) if samples.calibration else None,
        "has_infinities": samples.has_infinities,
    }


def _without_gains(channel: dict[str, Any]) -> dict[str, Any]:
    """The gains are stored apart, because the first release takes no other key in a channel."""
    return {key: value for key, value in channel.items() if key not in ("gain", "applied_gain")}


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
    path = root
    if not is_store(root):
        raise InputError(f"{path}: no store can be read there; check the name")
    try:
        if is_foreign_store(root):
            raise InputError(f"{path}: is a zarr store that Eigenwatch did not write; ingest it")
        attributes = json.loads(read_bytes(root, "zarr.json"))["attributes"]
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


def _stored_setup(root: Path | str, index: int, described: dict[str, Any]) -> Setup:
    folder = samples_folder(root if isinstance(root, str) else root.resolve(), index)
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
    gains = described.get("sensor_gains") or [1.0] * n_columns
    channels = tuple(
        Channel(
            **fields | {"direction": fields["direction"] and tuple(fields["direction"])},
            gain=gain,
            applied_gain=gain,
        )
        for fields, gain in zip(described["channels"], gains, strict=True)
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
        Constraints.from_stored(described.get("constraints")),
    )

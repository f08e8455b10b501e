"""Ways of saving a record in binary formats, by other code than reads them."""

import warnings
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import pyuff
import scipy.io
import scipy.signal
import xarray as xr

from tests.catalog.records import NAMES, RATE, START, Form


def _frame(values: np.ndarray) -> pd.DataFrame:
    index = pd.date_range(START, periods=len(values), freq="20ms", name="time")
    return pd.DataFrame(values, index, NAMES)


def _xlsx(path: Path, values: np.ndarray) -> None:
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["windy"]}).to_excel(book, sheet_name="Notes")
        _frame(values).tz_localize(None).to_excel(book, sheet_name="Data", startrow=2, startcol=1)


def _mat(variables: Callable[[np.ndarray], dict]) -> Callable[[Path, np.ndarray], None]:
    return lambda path, values: scipy.io.savemat(path, variables(values))


def _struct_array(values: np.ndarray) -> dict:
    rows = [(name, column, RATE, "g") for name, column in zip(NAMES, values.T, strict=True)]
    return {"ch": np.array(rows, [(key, object) for key in ("name", "data", "fs", "unit")])}


def _mat73(variables: Callable[[np.ndarray], dict]) -> Callable[[Path, np.ndarray], None]:
    """MATLAB's HDF5 layout: dimensions reversed, text as UTF-16, and cells as references."""

    def put(group: h5py.Group, name: str, value: Any) -> Any:
        refs = group.file.require_group("#refs#")

        def references(items: Any) -> np.ndarray:
            made = [put(refs, f"r{len(refs)}", item).ref for item in items]
            return np.array(made, h5py.ref_dtype)[:, None]

        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, each in value.items():
                put(item, key, each)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                item[key] = references(value[key])
        elif isinstance(value, list):
            item, kind = group.create_dataset(name, data=references(value)), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            item, kind = group.create_dataset(name, data=codes), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def write(path: Path, values: np.ndarray) -> None:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables(values).items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")

    return write


def _hdf5(path: Path, values: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file["run/acc"] = values
        file["run"].attrs.update(sampling_rate=RATE, start_time=START.isoformat())
        file["run/acc"].attrs.update(channel_names=NAMES, units="g")


def _hdf5_vectors(path: Path, values: np.ndarray) -> None:
    with h5py.File(path, "w", track_order=True) as file:
        file["time"] = np.arange(len(values)) / RATE
        for name, column in zip(NAMES, values.T, strict=True):
            file[name] = column


def _netcdf(path: Path, values: np.ndarray) -> None:
    coordinates = {"channel": NAMES, "time": _frame(values).index.tz_localize(None)}
    array = xr.DataArray(values.T, coordinates, name="acc", attrs={"units": "g"})
    array.to_netcdf(path, engine="h5netcdf")


def _classic_netcdf(path: Path, values: np.ndarray) -> None:
    time = ("time", np.arange(len(values)) * 20, {"units": "ms"})
    variables = {f"a{i}": ("time", column) for i, column in enumerate(values.T)}
    xr.Dataset(variables, {"time": time}).to_netcdf(path, engine="scipy")


def uff58(path: Path, values: np.ndarray, binary: int = 0, **changes: Any) -> None:
    datasets = [
        {
            "type": 58,
            "binary": binary,
            "func_type": 1,
            "rsp_node": column + 1,
            "rsp_dir": 3,
            "ref_node": 0,
            "ref_dir": 0,
            "data": values[:, column].copy(),
            "x": np.arange(len(values)) / RATE,
            "abscissa_spacing": 1,
            "abscissa_spec_data_type": 17,
            "ordinate_spec_data_type": 12,
            "ordinate_axis_units_lab": "g",
            "orddenom_spec_data_type": 0,
        }
        | changes
        for column in range(values.shape[1])
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # pyuff leaves binary files open
        pyuff.UFF(str(path)).write_sets(datasets, mode="add")


def _tdms(path: Path, values: np.ndarray) -> None:
    from nptdms import ChannelObject, TdmsWriter

    properties = {
        "wf_increment": 1 / RATE,
        "wf_start_time": np.datetime64(START.replace(tzinfo=None)),
        "unit_string": "g",
    }
    with TdmsWriter(path) as writer:
        for part in np.array_split(values, 3):
            columns = zip(NAMES, part.T.copy(), strict=True)
            writer.write_segment([ChannelObject("Run", n, c, properties) for n, c in columns])


def miniseed(path: Path, values: np.ndarray, start: datetime = START) -> None:
    from pymseed import MS3TraceList

    traces = MS3TraceList()
    for axis, column in zip("ENZ", values.T, strict=False):
        counts = (16 * column).astype(np.int32)
        when = start.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        traces.add_data(f"FDSN:XX_TEST__H_N_{axis}", counts, "i", RATE, starttime_str=when)
    traces.to_file(str(path), format_version=2, max_record_length=512)


def _wav(path: Path, values: np.ndarray) -> None:
    from scipy.io import wavfile

    wavfile.write(path, int(RATE), (16 * values).astype(np.int16))


BINARY_FORMS = {
    "npy": Form(".npy", np.save, has_rate=False, has_names=False),
    "npy in rows": Form(
        ".npy", lambda p, v: np.save(p, v.T.astype(">f4")), has_rate=False, has_names=False
    ),
    "npz": Form(".npz", lambda p, v: np.savez(p, data=v, fs=RATE, channels=NAMES)),
    "xlsx": Form(".xlsx", _xlsx, has_start=True),
    "mat": Form(".mat", _mat(lambda v: {"y": v, "Fs": RATE}), has_names=False),
    "mat in rows": Form(
        ".mat", _mat(lambda v: {"y": v.T, "t": np.arange(len(v)) / RATE}), has_names=False
    ),
    "mat struct": Form(
        ".mat",
        _mat(lambda v: {"run": {"acc": v, "dt": 1 / RATE, "names": np.array(NAMES, object)}}),
    ),
    "mat struct array": Form(".mat", _mat(_struct_array), unit="g"),
    "z24 mat": Form(".mat", _mat(lambda v: {"data": v, "labelshulp": NAMES}), has_rate=False),
    "mat 7.3": Form(".mat", _mat73(lambda v: {"data": v, "fs": RATE, "labels": NAMES})),
    "mat 7.3 struct": Form(
        ".mat", _mat73(lambda v: {"run": {"y": v.T, "fs": RATE}}), has_names=False
    ),
    "mat 7.3 struct array": Form(".mat", _mat73(_struct_array), unit="g"),
    "hdf5": Form(".h5", _hdf5, has_start=True, unit="g"),
    "hdf5 vectors": Form(".h5", _hdf5_vectors),
    "netcdf": Form(".nc", _netcdf, has_start=True, unit="g"),
    "classic netcdf": Form(".nc", _classic_netcdf, has_names=False),
    "parquet": Form(".parquet", lambda p, v: _frame(v).to_parquet(p), has_start=True),
    "uff 58": Form(".uff", uff58, has_names=False, unit="g"),
    "uff 58b": Form(".uff", lambda p, v: uff58(p, v, 1), has_names=False, unit="g"),
    "tdms": Form(".tdms", _tdms, has_start=True, unit="g"),
    "miniseed": Form(".mseed", miniseed, has_names=False, has_start=True, unit="counts", scale=16),
    "wav": Form(".wav", _wav, has_names=False, scale=16 / 32768),
}

"""Time and memory until a file beyond a limit is refused: python -m benchmarks.limits"""

import gzip
import io
import resource
import struct
import tempfile
import zipfile
from pathlib import Path

import h5netcdf
import h5py
import openpyxl

from benchmarks.cases import print_table
from benchmarks.processes import EIGENWATCH, measure

REFUSED = 2
# A limit that fails must not fill the disk.
LARGEST_FILE = 1 << 30


def claiming_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (10**12, 4), "f8", chunks=(1024, 4))[:10] = 1


def claiming_netcdf(path):
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"time": 10**12, "channel": 4}
        file.create_variable("acc", ("time", "channel"), "f8", chunks=(1024, 4))


def looped_cell(path):
    with h5py.File(path, "w") as file:
        cell = file.create_dataset("c", (1, 2), h5py.ref_dtype)
        cell[0, 0] = cell[0, 1] = cell.ref
        cell.attrs["MATLAB_class"] = "cell"


def nested_cells(depth, count):
    def write(path):
        heads = (
            struct.pack("<2I4I2I2i2I", 14, 48 * left, 6, 8, 1, 0, 5, 8, count, count, 1, 0)
            for left in range(depth, 0, -1)
        )
        start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
        path.write_bytes(start + b"".join(heads) + struct.pack("<2I", 14, 0))

    return write


def empty_lines(path):
    path.write_bytes(gzip.compress(b"a,b\n0.1,0.2\n") + gzip.compress(b"\n" * (1 << 24)) * 400)


def huge_cell(path):
    book = openpyxl.Workbook()
    book.active.append([0.1, "text"])
    book.save(plain := io.BytesIO())
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as out:
        for name in source.namelist():
            out.writestr(name, source.read(name).replace(b">text<", b">%b<" % (b"x" * (1 << 28))))


CASES = {
    "HDF5 that claims 10¹² rows": ("a.h5", claiming_hdf5),
    "NetCDF that claims 10¹² rows": ("a.nc", claiming_netcdf),
    "a MATLAB cell that holds itself": ("loop.mat", looped_cell),
    "MATLAB cells nested 20,000 deep": ("deep.mat", nested_cells(20_000, 1)),
    "6.7 GB of empty lines, gzipped": ("a.csv.gz", empty_lines),
    "an xlsx cell of 256 MiB": ("a.xlsx", huge_cell),
    "a TOML key with 30,000 dots": ("a.toml", lambda path: path.write_text("a." * 30_000 + "b=1")),
}


def main():
    resource.setrlimit(resource.RLIMIT_FSIZE, (LARGEST_FILE, LARGEST_FILE))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for title, (name, write) in CASES.items():
            write(path := Path(folder, name))
            cost = measure(*EIGENWATCH, "info", path, "--rate", 100, status=REFUSED)
            rows.append((title, f"{cost.seconds:.1f} s", f"{cost.megabytes:.0f} MB"))
    print_table(("file", "time", "peak memory"), rows)


if __name__ == "__main__":
    main()

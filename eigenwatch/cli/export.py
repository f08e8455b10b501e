"""`eigenwatch export`."""

from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.cli.options import Overwrite
from eigenwatch.cli.output import print_line


def export(
    modes: Annotated[
        Path, typer.Argument(metavar="MODES", help="The folder that `identify -o` wrote.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="FILE", help="A .csv, .xlsx, .nc, .uff or .unv file."
        ),
    ],
    overwrite: Overwrite = False,
) -> None:
    """Write modes as CSV, xlsx, NetCDF or UFF 55, by the suffix of the output.

    Example:
        eigenwatch export modes -o modes.xlsx
    """
    from eigenwatch.catalog.exports.modes import export_modes
    from eigenwatch.catalog.results.files import load_modes

    found = load_modes(modes)
    export_modes(found, output, overwrite=overwrite)
    print_line(f"Wrote {found.sizes['mode']} modes to {output}")


COMMANDS = [export]

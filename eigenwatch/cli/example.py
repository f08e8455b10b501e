"""`eigenwatch example`."""

from pathlib import Path
from typing import Annotated

import typer

from eigenwatch.cli.options import Overwrite
from eigenwatch.cli.output import print_line


def example(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write the files.")],
    overwrite: Overwrite = False,
) -> None:
    """Write the tutorial's files: logger records and the geometry of a simulated footbridge.

    Example:
        eigenwatch example footbridge
    """
    from eigenwatch.workflows.simulation.footbridge import write_footbridge

    print_line(f"Wrote {len(write_footbridge(folder, overwrite=overwrite))} files into {folder}")


COMMANDS = [example]

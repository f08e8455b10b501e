"""The figures of the modes' report, from Python."""

import os
from collections.abc import Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eigenwatch.catalog.results.files import Modes, as_modes
from eigenwatch.errors import InputError
from eigenwatch.report.pages.modes import figures
from eigenwatch.workflows.common.output_folder import check_folder, write_files


def plot_stabilisation(modes: Modes, *, ax: Axes | None = None) -> Figure:
    """Draw the stabilisation diagram: every pole, by its verdict, over the spectrum.

    For EFDD, which has no model orders, it draws the singular values and their peaks.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    ax
        Matplotlib axes to draw on; by default a new figure is made.

    Returns
    -------
    The figure that was drawn on.

    Examples
    --------
    >>> ew.plot_stabilisation(modes).savefig("stabilisation.png")
    """
    return figures.plot_stabilisation(as_modes(modes), ax)


def plot_mac(modes: Modes, *, ax: Axes | None = None) -> Figure:
    """Draw the MAC between every two mode shapes.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    ax
        Matplotlib axes to draw on; by default a new figure is made.

    Returns
    -------
    The figure that was drawn on.

    Examples
    --------
    >>> ew.plot_mac(modes).savefig("mac.png")
    """
    return figures.plot_mac(as_modes(modes), ax)


def plot_shapes(modes: Modes, *, ax: Axes | None = None) -> Figure:
    """Draw each mode shape on the geometry, or along the channels if there is none.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    ax
        Matplotlib axes to draw on; by default a new figure is made.

    Returns
    -------
    The figure that was drawn on.

    Examples
    --------
    >>> ew.plot_shapes(modes).savefig("shapes.png")
    """
    return figures.plot_shapes(as_modes(modes), ax)


def plot_complexity(modes: Modes, *, ax: Axes | None = None) -> Figure:
    """Draw each mode shape in the complex plane, with one arrow for each channel.

    The arrows lie on one line if all points of the structure move in phase.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    ax
        Matplotlib axes to draw on; by default a new figure is made.

    Returns
    -------
    The figure that was drawn on.

    Examples
    --------
    >>> ew.plot_complexity(modes).savefig("complexity.png")
    """
    return figures.plot_complexity(as_modes(modes), ax)


def animate_shape(
    modes: Modes,
    path: str | os.PathLike[str],
    *,
    mode: float | Iterable[float] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write mode shapes in motion as animated GIFs, on the geometry if there is one.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    path
        A file that ends in `.gif`, which shows the modes side by side. Any other name is a
        folder, which gets `mode-1.gif`, `mode-2.gif` and so on.
    mode
        The numbers of the modes to show, counted from 1; by default all.
    overwrite
        Replace files of the same names.

    Returns
    -------
    The files that were written.

    Examples
    --------
    >>> ew.animate_shape(modes, "mode-1.gif", mode=1)[0].name
    'mode-1.gif'
    """
    dataset, path = as_modes(modes), Path(path)
    known = dataset.mode.values.tolist()
    wanted = known if mode is None else list(mode) if isinstance(mode, Iterable) else [mode]
    if not known or not wanted:
        raise InputError("there is no mode to animate; see the diagram in the report")
    for number in (number for number in wanted if number not in known):
        given = str(number).removesuffix(".0")
        raise InputError(f"--mode is {given}; give a mode's number, {known[0]} to {known[-1]}")
    chosen = [known.index(number) for number in dict.fromkeys(wanted)]
    if path.suffix.lower() == ".gif":
        folder, files = path.parent, {path.name: chosen}
    elif path.suffix.lower() in (".mp4", ".avi", ".png", ".webm", ".mov"):
        raise InputError(f"{path}: animations are written as GIF; end the name in .gif")
    else:
        folder, files = path, {f"mode-{known[k]}.gif": [k] for k in chosen}
    check_folder(folder, files, overwrite=overwrite)
    contents = {name: figures.shapes_gif(dataset, shown) for name, shown in files.items()}
    write_files(folder, contents, overwrite=overwrite)
    return [folder / name for name in files]


def plot_setups(modes: Modes, *, ax: Axes | None = None) -> Figure:
    """Draw each mode's amplitude and frequency shift in each setup.

    An outlined amplitude is too faint to rely on. An outlined shift is more than scatter.

    Parameters
    ----------
    modes
        The result of `identify`, or its folder.
    ax
        Matplotlib axes to draw on; by default a new figure is made.

    Returns
    -------
    The figure that was drawn on.

    Examples
    --------
    >>> ew.plot_setups(modes).savefig("setups.png")
    """
    return figures.plot_setups(as_modes(modes), ax)

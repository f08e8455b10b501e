"""The figures of the modes' report, from Python."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eigenwatch.catalog.results.files import Modes, as_modes
from eigenwatch.report.pages.modes import figures


def plot_stabilisation(modes: Modes, *, ax: Axes | None = None) -> Figure:
    """Draw the stabilisation diagram: every pole, by its verdict, over the spectrum.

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

"""Open whatever a user points Eigenwatch at as a campaign."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from eigenwatch.catalog.campaigns.findings import rate_findings
from eigenwatch.catalog.campaigns.outside_sources import ForeignStore, downloads
from eigenwatch.catalog.campaigns.read_plans import SetupPlan, plan_campaign
from eigenwatch.catalog.campaigns.setup_reading import local_files, renamed_findings
from eigenwatch.catalog.campaigns.side_by_side import is_out_of_reach, read_side_by_side
from eigenwatch.catalog.channels.gains import with_gains
from eigenwatch.catalog.channels.selection import ChannelChooser
from eigenwatch.catalog.readers.files import ChannelFiles
from eigenwatch.catalog.readers.record import findings_about
from eigenwatch.catalog.schema.campaign import Campaign, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions, checked_options
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.catalog.storage.samples import select_columns
from eigenwatch.catalog.storage.urls import Place, absolute
from eigenwatch.errors import InputError
from eigenwatch.text.names import unique_names


def open_campaign(source: Source, **options: Unpack[RecordOptions]) -> Campaign:
    """Open and screen records, for use in several analyses.

    A store, and a large file that can be read from any row on, stay where they are and are read
    in place. Other files are copied into temporary chunks that last until the process ends.

    Parameters
    ----------
    source
        A store, a manifest, record files, a campaign, or arrays and frames. Stores and record
        files may be URLs. A list gives the setups of one campaign, in order.
    **options
        Those of `RecordOptions`. They override what a manifest or a store says.

    Returns
    -------
    The setups, with their channels and what screening found.

    Examples
    --------
    >>> ew.open(record, rate_hz=20).setups[0].rate_hz
    20.0
    """
    return gather_campaign(source, options, None)


def gather_campaign(
    source: Source,
    options: RecordOptions,
    root: Place | None,
    on_setup: Callable[[int, int, str], None] | None = None,
) -> Campaign:
    """Open a campaign; with `root`, put every setup's chunks where a store there has them.

    `on_setup` is told the index, the number of setups and the name before each is read.
    """
    spelling = _Spelling()
    with spelling.in_errors():
        plan = plan_campaign(source, checked_options(options))
        names, placement = unique_names(each.name for each in plan.setups), plan.placement
        opened, to_read = {}, {}
        for index, each in enumerate(plan.setups):
            if not isinstance(each.source, Setup):
                to_read[index] = spelling.for_workers(each)
                continue
            if placement:
                placement.check_not_turned(each.source)
            opened[index] = _adjusted(each.source, each)
            if root or is_out_of_reach(opened[index]):
                to_read[index] = SetupPlan(opened[index], each.name, {})

        def announce(index: int) -> None:
            if on_setup:
                on_setup(index, len(names), names[index])

        place = root and absolute(root)
        read = read_side_by_side(to_read, placement, place, announce) if to_read else {}
        chooser, setups = ChannelChooser(len(names)), []
        for index, (each, name) in enumerate(zip(plan.setups, names, strict=True)):
            setup = read[index].setup if index in read else opened[index]
            assert isinstance(setup, Setup)
            origin = setup.origin or setup.name
            # Only now is it known whether a channel that the user named is in no setup at all.
            is_new = index not in opened
            offered = read[index].offered if is_new else each.describe(each.source.channels, origin)
            chooser.choose(offered, each.options, origin)
            setup = with_gains(placement.place(setup) if placement else setup)
            start, origin = each.start_time or setup.start_time, setup.origin
            origin = spelling.as_given(origin) if is_new else origin
            setups.append(replace(setup, name=name, start_time=start, origin=origin))
    return Campaign(tuple(setups), plan.name, placement.geometry if placement else None)


class _Spelling:
    """Workers need absolute paths, and messages name files as the user did."""

    def __init__(self) -> None:
        self._given: dict[str, str] = {}

    def for_workers(self, plan: SetupPlan) -> SetupPlan:
        source: Any = plan.source
        if all(Path(path).is_absolute() for path in local_files(source)):
            return plan
        self._given = {os.path.join(Path.cwd(), ""): "", f"{Path.cwd()}:": ".:"}  # noqa: PTH118
        if isinstance(source, ForeignStore):
            return replace(plan, source=ForeignStore(absolute(source.place)))
        if isinstance(source, ChannelFiles):
            return replace(plan, source=ChannelFiles(path.absolute() for path in source))
        return replace(plan, source=source.absolute())

    def as_given(self, text: str) -> str:
        """Of a text that starts with a path."""
        for actual, given in (downloads | self._given).items():
            if text.startswith(actual):
                return given + text.removeprefix(actual)
        return text

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = (self.as_given(str(error)),)
            raise


def _adjusted(setup: Setup, plan: SetupPlan) -> Setup:
    """A setup that is already screened, with the user's choice of channels and rate."""
    origin = setup.origin or setup.name
    described = plan.describe(setup.channels, origin)
    columns, channels = ChannelChooser(2).choose(described, plan.options, origin)
    findings = findings_about(channels, renamed_findings(setup.findings, setup.channels, described))
    rate = float(plan.options.get("rate") or setup.rate_hz)
    findings += tuple(rate_findings(rate, "the given rate", {"the source says": setup.rate_hz}))
    samples = setup.samples
    if len(columns) < len(setup.channels):
        samples = select_columns(samples, columns)
    return replace(setup, rate_hz=rate, channels=channels, samples=samples, findings=findings)

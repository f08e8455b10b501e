"""Open whatever a user points Eigenwatch at as a campaign."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Unpack, cast

from eigenwatch.catalog.campaigns.findings import rate_findings
from eigenwatch.catalog.campaigns.read_plans import SetupPlan, plan_campaign
from eigenwatch.catalog.campaigns.screened_import import take_in
from eigenwatch.catalog.campaigns.store import samples_folder
from eigenwatch.catalog.channels.selection import ChannelChooser
from eigenwatch.catalog.geometry.placement import Placement
from eigenwatch.catalog.readers.files import ChannelFiles, read_file
from eigenwatch.catalog.readers.memory import read_object, record_of_setup
from eigenwatch.catalog.readers.record import findings_about
from eigenwatch.catalog.schema.campaign import Campaign, Channel, Finding, Setup
from eigenwatch.catalog.schema.record_options import RecordOptions
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.catalog.storage.samples import select_columns
from eigenwatch.errors import InputError
from eigenwatch.python_calls import one_rate
from eigenwatch.scratch import scratch_folder
from eigenwatch.text.names import quoted, suggestion, unique_names


def open_campaign(source: Source, **options: Unpack[RecordOptions]) -> Campaign:
    """Open a store or its URL, a manifest, record files, a campaign, or arrays and frames.

    A list gives the setups of one campaign, in order. Record files are screened and streamed
    into temporary chunks that last until the process ends; a store is read in place.
    `RecordOptions` lists the options, which override what a manifest or a store says.
    """
    return gather_campaign(source, options, None)


def gather_campaign(
    source: Source,
    options: RecordOptions,
    root: Path | None,
    on_setup: Callable[[int, int, str], None] | None = None,
) -> Campaign:
    """Open a campaign; with `root`, put every setup's chunks where a store there has them.

    `on_setup` is told the index, the number of setups and the name before each is read.
    """
    plan = plan_campaign(source, _checked(options))
    chooser = ChannelChooser(len(plan.setups))
    names = unique_names(each.name for each in plan.setups)
    setups = []
    for index, (each, name) in enumerate(zip(plan.setups, names, strict=True)):
        if on_setup:
            on_setup(index, len(names), name)
        folder = samples_folder(root, index) if root else None
        if isinstance(each.source, Setup):
            if plan.placement:
                plan.placement.check_not_turned(each.source)
            setup = _adjusted(each.source, each, chooser)
            if folder:
                setup = take_in(record_of_setup(setup), {}, folder)
        else:
            setup = _read(each, chooser, folder, plan.placement)
        if plan.placement:
            setup = plan.placement.place(setup)
        setups.append(replace(setup, name=name, start_time=each.start_time or setup.start_time))
    return Campaign(tuple(setups), plan.name, plan.placement.geometry if plan.placement else None)


def _checked(options: RecordOptions) -> RecordOptions:
    known = list(RecordOptions.__annotations__)
    for key in options:
        if key not in known:
            raise TypeError(f"unknown option {quoted(key)}; {suggestion(key, known)}")
    options = options.copy()
    rate = options["rate"] = one_rate(options.get("rate"), options.pop("rate_hz", None))
    if rate is not None and not (isinstance(rate, Real) and 0 < float(rate) < math.inf):
        raise InputError(f"--rate is {rate!r}; give the samples per second, a positive number")
    for key, choices in (("channels_in", ("rows", "columns")), ("decimal", (".", ","))):
        if options.get(key) not in (None, *choices):
            raise InputError(
                f"--{key.replace('_', '-')} is {quoted(options.get(key))}; "
                f"write {choices[0]!r} or {choices[1]!r}"
            )
    return cast(RecordOptions, {key: value for key, value in options.items() if value is not None})


def _read(
    plan: SetupPlan, chooser: ChannelChooser, folder: Path | None, placement: Placement | None
) -> Setup:
    if isinstance(plan.source, Path | ChannelFiles):
        record = read_file(plan.source, plan.options)
        folder = folder or Path(tempfile.mkdtemp(dir=scratch_folder())) / "samples"
    else:
        record = read_object(plan.source, plan.name, plan.options)
    if placement:
        record = replace(record, channels=tuple(map(placement.in_global_axes, record.channels)))
    described = plan.describe(record.channels, record.origin)
    columns, channels = chooser.choose(described, plan.options, record.origin)
    findings = _renamed(record.findings, record.channels, described)
    record = replace(record, channels=described, findings=findings).select(columns)
    return take_in(replace(record, channels=channels), plan.options, folder)


def _adjusted(setup: Setup, plan: SetupPlan, chooser: ChannelChooser) -> Setup:
    """A setup that is already screened, with the user's choice of channels and rate."""
    origin = setup.origin or setup.name
    described = plan.describe(setup.channels, origin)
    columns, channels = chooser.choose(described, plan.options, origin)
    findings = findings_about(channels, _renamed(setup.findings, setup.channels, described))
    rate = float(plan.options.get("rate") or setup.rate_hz)
    findings += tuple(rate_findings(rate, "the given rate", {"the source says": setup.rate_hz}))
    samples = setup.samples
    if len(columns) < len(setup.channels):
        samples = select_columns(samples, columns)
    return replace(setup, rate_hz=rate, channels=channels, samples=samples, findings=findings)


def _renamed(
    findings: tuple[Finding, ...], before: tuple[Channel, ...], after: tuple[Channel, ...]
) -> tuple[Finding, ...]:
    names = {old.name: new.name for old, new in zip(before, after, strict=True)}
    return tuple(replace(each, channel=names.get(each.channel, "")) for each in findings)

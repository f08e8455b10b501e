"""Identify the modes of one setup or of a campaign."""

from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import xarray as xr

from eigenwatch.catalog.channels.references import common_rate, differing_names, is_chain
from eigenwatch.catalog.schema.campaign import Campaign
from eigenwatch.catalog.schema.record_options import RecordOptions, Selection
from eigenwatch.catalog.schema.sources import Source
from eigenwatch.cluster.options import Cluster
from eigenwatch.cluster.runner import Runner, connect
from eigenwatch.errors import InputError
from eigenwatch.tasks.identification.inputs import APPROACHES
from eigenwatch.tasks.identification.settings import IdentificationSettings
from eigenwatch.workflows.common.channels import open_records
from eigenwatch.workflows.common.reading import reads_on_cluster
from eigenwatch.workflows.common.survey import Surveyed, survey_records
from eigenwatch.workflows.identification.analysis import PoleAnalysis, analyse
from eigenwatch.workflows.identification.chain import chain_dataset
from eigenwatch.workflows.identification.dataset import mode_dataset
from eigenwatch.workflows.identification.sensor_faults import SensorFaults

# A drift hides a delay, and a delay hides a gain, so each may take a pass of its own.
_MOST_PASSES = 5


@reads_on_cluster
def identify(
    source: Source,
    *,
    min_frequency: float | None = None,
    max_frequency: float | None = None,
    inputs: Selection | None = None,
    input_approach: str | None = None,
    method: str = IdentificationSettings.method,
    decimation: int | None = None,
    block_rows: int | None = None,
    past_channels: int | None = None,
    max_order: int | None = None,
    order_step: int = IdentificationSettings.order_step,
    max_damping: float = IdentificationSettings.max_damping,
    weighting: str = IdentificationSettings.weighting,
    uncertainty: bool = True,
    remove_harmonics: bool = False,
    synchronise: bool = False,
    chunk_rows: int | None = None,
    cluster: Cluster = None,
    progress: bool = False,
    **options: Unpack[RecordOptions],
) -> xr.Dataset:
    """Find the modes of one setup, or of a campaign with roving sensors.

    Settings left at None are chosen from the data, and `attrs["settings"]` has the values used.

    Parameters
    ----------
    source
        The records: whatever `open` takes.
    min_frequency, max_frequency
        The range of the modes wanted, in hertz.
    inputs
        The channels that measure an excitation, by name or position.
    input_approach
        "input", "residual", "joint", "weighted" (the default) or "ignore"; or "i" to "v".
    method
        "ssi" for stochastic subspace identification, or "efdd" or "plscf" for a second opinion.
    decimation
        Keep every n-th sample, after an anti-aliasing filter.
    block_rows
        The length of the past and of the future, in decimated samples.
    past_channels
        How many channels or principal components form the past; 0 for the references alone.
    max_order, order_step
        The model orders that are tried.
    max_damping
        The damping ratio above which a pole is no mode.
    weighting
        "cva" for canonical variates, "upc" for unweighted principal components, or "br" for the
        balanced realisation.
    uncertainty
        Compute standard deviations. Without, they are NaN.
    remove_harmonics
        First track and subtract machines' harmonics. `attrs["removed_harmonics"]` lists them.
    synchronise
        Correct the channels whose clocks are late or drift. `attrs["clocks"]` lists them.
    chunk_rows
        The rows of a task. This changes the result only by rounding.
    cluster
        A cluster file, a scheduler's address, a Dask client or cluster, or `ClusterOptions`. By
        default the current client, or else a cluster within this process.
    progress
        Show the dashboard's link and a progress bar on standard error.
    **options
        How to read the records, as for `open`.

    Returns
    -------
    The modes, each with its `grade`, "firm" or "tentative", and every pole that was examined.

    Examples
    --------
    >>> modes = ew.identify(record, rate=20)
    >>> modes.grade.values.tolist()
    ['firm', 'firm']
    """
    if input_approach is not None and inputs is None:
        raise InputError("--input-approach needs the input channels; name them with --inputs")
    if chunk_rows is not None and chunk_rows < 1:
        raise InputError(f"chunk_rows is {chunk_rows!r}; it must be at least 1")
    approach = input_approach or IdentificationSettings.input_approach
    settings = IdentificationSettings(
        min_frequency=min_frequency,
        max_frequency=max_frequency,
        decimation=decimation,
        block_rows=block_rows,
        past_channels=past_channels,
        max_order=max_order,
        order_step=order_step,
        max_damping=max_damping,
        weighting=weighting,
        input_approach=APPROACHES.get(approach, approach),
        uncertainty=uncertainty,
        method=method,
    )
    campaign, records = open_records(source, inputs, options, chains=True)
    common_rate(campaign)  # refuse before a cluster starts
    chained = is_chain(campaign)
    if chained and method != "ssi":
        raise InputError(
            f"{records[0].place}: no channel is in all setups, and --method {method} cannot merge "
            "a chain of setups; use ssi"
        )
    with connect(cluster, progress=progress) as runner:
        job = _Identification(settings, runner, chunk_rows, remove_harmonics)
        faults, every = SensorFaults(records, synchronise), list(range(len(records)))
        notes = differing_names(campaign)
        if method == "ssi" and chained:
            # The shapes are scaled to each other by their deviations.
            job = replace(job, settings=replace(settings, uncertainty=True))
            links = [job.corrected_analysis(faults, [j]) for j in every]
            modes = chain_dataset(campaign, links, settings, faults.warnings() + notes)
        elif method == "ssi":
            analysis = job.corrected_analysis(faults, every)
            modes = mode_dataset(campaign, analysis, settings, faults.warnings() + notes)
        else:
            modes = job.second_opinion(campaign, faults, notes)
    about: dict[str, Any] = faults.attributes()
    if remove_harmonics:
        about["removed_harmonics"] = [each for found in job.removed.values() for each in found]
    return modes.assign_attrs(about)


@dataclass(frozen=True)
class _Identification:
    """`removed` collects the harmonics that were subtracted, by the first of the setups."""

    settings: IdentificationSettings
    runner: Runner
    chunk_rows: int | None
    remove_harmonics: bool
    removed: dict[int, list[dict[str, Any]]] = field(default_factory=dict)

    def surveyed(self, faults: SensorFaults, setups: list[int]) -> Surveyed:
        surveyed = survey_records([faults.corrected(j) for j in setups], self.runner)
        if self.remove_harmonics:
            # Numba is slow to import.
            from eigenwatch.workflows.identification.remove_harmonics import remove_tones

            found = remove_tones(surveyed, self.runner, self.settings.max_frequency)
            surveyed, self.removed[setups[0]] = found
        return surveyed

    def corrected_analysis(self, faults: SensorFaults, setups: list[int]) -> PoleAnalysis:
        """Analyse some setups, and again for as long as that shows sensors to correct."""
        for left in reversed(range(_MOST_PASSES)):
            surveyed = self.surveyed(faults, setups)
            analysis = analyse(surveyed, self.settings, self.runner, self.chunk_rows)
            if not left or not faults.learn(analysis, setups):
                break
        return analysis

    def second_opinion(
        self, campaign: Campaign, faults: SensorFaults, notes: list[str]
    ) -> xr.Dataset:
        """The modes by another method. SSI corrects the sensors, if there is cause to."""
        from eigenwatch.workflows.identification.frequency_domain import identify_in_frequency

        every, settings = list(range(len(faults.records))), self.settings
        limits = (settings.min_frequency, settings.max_frequency)
        by_ssi = replace(self, settings=IdentificationSettings(*limits, uncertainty=False))

        def run(surveyed: Surveyed) -> tuple[xr.Dataset, bool]:
            surveyed = replace(surveyed, warnings=faults.warnings() + notes + surveyed.warnings)
            return identify_in_frequency(campaign, surveyed, settings, self.runner, self.chunk_rows)

        if faults.synchronise:
            return run(by_ssi.corrected_analysis(faults, every).surveyed)[0]
        modes, suspect = run(self.surveyed(faults, every))
        if not suspect:
            return modes
        checked = by_ssi.corrected_analysis(faults, every).surveyed
        return run(checked)[0] if faults.warnings() else modes


def identify_surveyed(
    campaign: Campaign,
    surveyed: Surveyed,
    settings: IdentificationSettings,
    runner: Runner,
    chunk_rows: int | None = None,
) -> xr.Dataset:
    """The modes of records as they are, with no check of the sensors' gains and clocks."""
    return mode_dataset(campaign, analyse(surveyed, settings, runner, chunk_rows), settings)

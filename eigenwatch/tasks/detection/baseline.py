"""The healthy state, and how it is learned from the lag sums of healthy records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eigenwatch.tasks.arrays import Complex, Real
from eigenwatch.tasks.detection.chi_square import judge
from eigenwatch.tasks.detection.estimate import (
    ChangeEstimate,
    estimate_change,
    join_bands,
    read_scores,
)
from eigenwatch.tasks.detection.fitting import bounded_step, fit_change
from eigenwatch.tasks.detection.planning import ModeBand
from eigenwatch.tasks.detection.population import Population, fit_population
from eigenwatch.tasks.detection.record_test import Reference, refine
from eigenwatch.tasks.detection.residual import Covariances, Filters, design_filters
from eigenwatch.tasks.detection.signature import Signature, join_signatures
from eigenwatch.tasks.signal.lag_sums import BlockSums

FEWEST_TO_CHECK = 4
_FOLDS = 20


@dataclass(frozen=True)
class BandModel:
    """One band's modes, the covariances that they were fitted to, and the filters made of both."""

    band: ModeBand
    signature: Signature
    covariances: Covariances
    filters: Filters
    residual_covariance: Complex


@dataclass(frozen=True)
class Baseline:
    """`projection` takes the channels to the signatures'. `records` are the healthy ones."""

    projection: Real
    bands: list[BandModel]
    records: list[ChangeEstimate]
    temperatures: Real
    log_amplitudes: Real

    @cached_property
    def signature(self) -> Signature:
        return join_signatures([model.signature for model in self.bands])

    @cached_property
    def population(self) -> Population:
        """For records of unknown temperature."""
        return fit_population(self.records)

    @cached_property
    def population_by_temperature(self) -> Population:
        return fit_population(self.records, self.temperatures)

    def population_at(self, temperature: float) -> Population:
        return self.population if np.isnan(temperature) else self.population_by_temperature

    @cached_property
    def references(self) -> list[Reference]:
        references = []
        for model in self.bands:
            linear = None
            if self.population.steady:
                linear = fit_population([record[model.band.modes] for record in self.records])
            rate, covariance = model.covariances.rate_hz, model.residual_covariance
            references.append(Reference(model.signature, model.filters, rate, covariance, linear))
        return references

    def prepared(self) -> "Baseline":
        """With all that tests share worked out, so that no task does it again."""
        _ = self.population_by_temperature, [each.filters.readers for each in self.references]
        return self


@dataclass(frozen=True)
class HealthyReading:
    """One healthy record through the baseline's filters and through its own."""

    linear: ChangeEstimate
    refined: ChangeEstimate
    score_squares: Complex
    log_amplitude: Real
    n_samples: float


def settle_band(
    band: ModeBand, start: Signature, records: Sequence[tuple[Covariances, ChangeEstimate]]
) -> BandModel:
    """Fit the modes to the records' pooled covariances or, if they differ, to a typical one's."""
    covariances, estimates = zip(*records, strict=True)
    if not fit_population(estimates).steady:
        frequencies = np.array([estimate.change[:, 0].real for estimate in estimates])
        distance = np.abs(frequencies - np.median(frequencies, axis=0)).sum(axis=1)
        covariances = (covariances[int(distance.argmin())],)
    pooled = _pool(covariances)
    data = pooled.correlations()
    change, filters = fit_change(data, start)
    signature = start.moved(change + bounded_step(data, start, filters))
    filters = design_filters(data, signature, signature.no_change())
    return BandModel(band, signature, pooled, filters, np.zeros(0, complex))


def read_healthy(sums: BlockSums, model: BandModel) -> HealthyReading:
    reading = read_scores(sums, model.filters)
    refined = refine(sums, model.signature, model.covariances.rate_hz)
    linear = estimate_change(reading, model.filters, model.signature.no_change())
    linear = replace(linear, clarity=refined.clarity, n_other_states=refined.n_other_states)
    scores = sums.n_samples * reading.deviations[:, 1:]
    return HealthyReading(
        linear, refined, scores @ scores.conj().mT, reading.log_amplitude, sums.n_samples
    )


def learn_baseline(
    projection: Real,
    models: Sequence[BandModel],
    readings: Sequence[Sequence[HealthyReading]],
    temperatures: Real,
) -> Baseline:
    """`readings` is (record, band)."""
    records = [join_bands([band.refined for band in record]) for record in readings]
    if fit_population(records).steady:
        records = [join_bands([band.linear for band in record]) for record in readings]
    bands = []
    for model, band in zip(models, zip(*readings, strict=True), strict=True):
        covariance = np.sum([each.score_squares for each in band], axis=0)
        covariance = covariance / sum(each.n_samples for each in band)
        load = 1e-9 * np.einsum("maa->ma", covariance)[:, None] * np.eye(covariance.shape[1])
        bands.append(replace(model, residual_covariance=covariance + load))
    amplitudes = [np.concatenate([band.log_amplitude for band in record]) for record in readings]
    return Baseline(projection, bands, records, temperatures, np.array(amplitudes))


def held_out_p_values(records: Sequence[ChangeEstimate], temperatures: Real | None) -> Real:
    """Each healthy record's p-value against a population learned without it."""
    p_values = np.full(len(records), np.nan)
    if len(records) < FEWEST_TO_CHECK:
        return p_values
    folds = np.arange(len(records)) % _FOLDS
    for fold in np.unique(folds):
        others = np.flatnonzero(folds != fold).tolist()
        known = None if temperatures is None else temperatures[others]
        population = fit_population([records[k] for k in others], known)
        for k in np.flatnonzero(folds == fold).tolist():
            temperature = np.nan if temperatures is None else temperatures[k]
            p_values[k] = judge(records[k], population, temperature).p_value
    return p_values


def _pool(parts: Sequence[Covariances]) -> Covariances:
    """Each record counts by its length, however loud it was."""
    lengths = np.array([part.n_samples for part in parts])
    powers = np.array([np.trace(part.padded[0]) for part in parts])
    weights = lengths / lengths.sum() * np.exp(np.log(powers).mean()) / powers
    lags = np.tensordot(weights, [part.lags for part in parts], axes=1)
    padded = np.tensordot(weights, [part.padded for part in parts], axes=1)
    return Covariances(lags, padded, float(lengths.sum()), parts[0].rate_hz)

"""The healthy state, and how it is learned from the lag sums of healthy records."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from eigenwatch.tasks.arrays import Complex, Indices, Real
from eigenwatch.tasks.detection.estimate import (
    ChangeEstimate,
    estimate_change,
    join_bands,
    read_scores,
    transformed,
)
from eigenwatch.tasks.detection.fitting import bounded_step, fit_change
from eigenwatch.tasks.detection.pairing import still_paired
from eigenwatch.tasks.detection.planning import ModeBand
from eigenwatch.tasks.detection.population import HealthyStatistics, fit_statistics
from eigenwatch.tasks.detection.record_test import BandModel as BandModel
from eigenwatch.tasks.detection.record_test import refine
from eigenwatch.tasks.detection.reliability import median_change
from eigenwatch.tasks.detection.residual import Covariances, design_filters
from eigenwatch.tasks.detection.self_check import held_out_p_values, widening_for
from eigenwatch.tasks.detection.sensor_faults import Sensors
from eigenwatch.tasks.detection.signature import Signature, join_signatures
from eigenwatch.tasks.signal.lag_sums import BlockSums
from eigenwatch.tasks.subspace.modal import unit_columns

# Raise it when the same record and baseline get another p-value, so that archives test again.
LAW_VERSION = 2


@dataclass(frozen=True)
class Baseline:
    """`projection` takes the channels to the signatures' components. `records` are healthy ones.

    `sources` numbers the file of each record, and `derivatives` is as for `Sensors`. The records
    were read through the baseline's own filters if it is `linear`. `held_out` has the self-check's
    p-values (without and with temperatures, record, kind of parameter), once they are known.
    """

    projection: Real
    bands: list[BandModel]
    records: list[ChangeEstimate]
    temperatures: Real
    log_amplitudes: Real
    sources: Indices
    derivatives: Indices
    linear: bool
    held_out: Real | None = None
    _reduced: dict[frozenset[int], "Baseline"] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def signature(self) -> Signature:
        return join_signatures([model.signature for model in self.bands])

    @cached_property
    def sensors(self) -> Sensors:
        return Sensors(self.signature, self.projection, self.derivatives)

    @cached_property
    def held_out_p_values(self) -> Real:
        if self.held_out is not None:
            return self.held_out
        plain = held_out_p_values(self.records, None, self.sources, self.sensors)
        if not np.isfinite(self.temperatures).all():
            return np.array([plain, plain])
        known = held_out_p_values(self.records, self.temperatures, self.sources, self.sensors)
        return np.array([plain, known])

    @cached_property
    def statistics(self) -> HealthyStatistics:
        """For records of unknown temperature."""
        widening = widening_for(self.held_out_p_values[0])
        return replace(fit_statistics(self.records), widening=widening)

    @cached_property
    def statistics_by_temperature(self) -> HealthyStatistics:
        if not np.isfinite(self.temperatures).all():
            return self.statistics
        widening = widening_for(self.held_out_p_values[1])
        return replace(fit_statistics(self.records, self.temperatures), widening=widening)

    def statistics_at(self, temperature: float) -> HealthyStatistics:
        return self.statistics if np.isnan(temperature) else self.statistics_by_temperature

    def prepared(self) -> "Baseline":
        """With all that tests share worked out, so that no task does it again."""
        _ = self.statistics, self.statistics_by_temperature, self.sensors.back
        _ = [model.filters.readers for model in self.bands]
        return self

    def remaining(self, channels: Collection[int]) -> Real:
        """(new component, component): the combinations in which `channels` have no part."""
        columns = self.projection[:, sorted(channels)]
        if len(self.projection) == self.projection.shape[1]:
            untouched = np.eye(len(columns))[~columns.any(axis=1)]
            if len(untouched) == len(columns) - len(channels):
                return untouched
        return linalg.null_space(unit_columns(columns).real.T).T

    def without(self, channels: Collection[int]) -> "Baseline":
        """The baseline that the other channels give. At least one component must remain."""
        key = frozenset(channels)
        if key and key not in self._reduced:
            self._reduced[key] = self._without(key)
        return self._reduced[key] if key else self

    def _without(self, channels: frozenset[int]) -> "Baseline":
        kept = self.remaining(channels)
        bands = [_reduced_band(model, kept) for model in self.bands]
        signature = join_signatures([model.signature for model in bands])
        projection = kept @ self.projection
        projection[:, sorted(channels)] = 0
        return replace(
            self,
            projection=projection,
            bands=bands,
            records=[transformed(each, self.signature, kept, signature) for each in self.records],
            linear=False,
            held_out=self.held_out_p_values,
        )


def _reduced_band(model: BandModel, kept: Real) -> BandModel:
    old, own = model.signature, model.covariances
    new = Signature(old.poles, unit_columns(kept @ old.shapes))
    data = replace(own, lags=kept @ own.lags @ kept.T, padded=kept @ own.padded @ kept.T)
    filters = design_filters(data.correlations(), new, new.no_change())
    # The published statistic needs the covariance of these filters' scores, which is not known.
    unknown = np.tile(np.eye(len(kept)), (len(new.poles), 1, 1))
    return BandModel(model.band, new, data, filters, unknown)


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
    """Fit the modes to the records' pooled covariances or, if they differ, take their median."""
    covariances, estimates = zip(*records, strict=True)
    changes = np.stack([estimate.change for estimate in estimates], axis=1)
    shown = np.column_stack([estimate.shown for estimate in estimates])
    middle = median_change(changes, shown)
    signature = start.moved(middle)
    if len(records) == 1 or _alike(estimates):
        pooled = _pool(covariances)
        data = pooled.correlations()
        change, filters = fit_change(data, signature, signature.no_change())
        change = change + bounded_step(data, signature, filters)
        signature = signature.moved(change * still_paired(signature, change)[:, None])
    else:
        # Pooled records that differ show each mode several times. A typical one shows it once.
        distance = np.where(shown, np.abs((changes[..., 0] - middle[:, :1]).real), 1).sum(axis=0)
        pooled = covariances[int(distance.argmin())]
        data = pooled.correlations()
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
    sources: Indices,
    derivatives: Indices,
) -> Baseline:
    """`readings` is (record, band)."""
    records = [join_bands([band.refined for band in record]) for record in readings]
    quick = [join_bands([band.linear for band in record]) for record in readings]
    linear = _alike(records) and _alike(quick)
    bands = []
    for model, band in zip(models, zip(*readings, strict=True), strict=True):
        covariance = np.sum([each.score_squares for each in band], axis=0)
        covariance = covariance / sum(each.n_samples for each in band)
        load = 1e-9 * np.einsum("maa->ma", covariance)[:, None] * np.eye(covariance.shape[1])
        bands.append(replace(model, residual_covariance=covariance + load))
    amplitudes = [np.concatenate([band.log_amplitude for band in record]) for record in readings]
    about = (temperatures, np.array(amplitudes), sources, derivatives, linear)
    return Baseline(projection, bands, quick if linear else records, *about)


def _alike(records: Sequence[ChangeEstimate]) -> bool:
    return fit_statistics(records).steady


def _pool(parts: Sequence[Covariances]) -> Covariances:
    """Each record counts by its length, however loud it was."""
    lengths = np.array([part.n_samples for part in parts])
    powers = np.array([np.trace(part.padded[0]) for part in parts])
    weights = lengths / lengths.sum() * np.exp(np.log(powers).mean()) / powers
    lags = np.tensordot(weights, [part.lags for part in parts], axes=1)
    padded = np.tensordot(weights, [part.padded for part in parts], axes=1)
    return Covariances(lags, padded, float(lengths.sum()), parts[0].rate_hz)

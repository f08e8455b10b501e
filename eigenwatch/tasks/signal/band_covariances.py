"""The covariance between channels in each frequency band, at a cost linear in the channels.

    C ≈ C[:, p] · C[p, p]⁺ · C[p, :]

Every channel is multiplied with a few probe channels p only. These products add over segments, and
Nyström's formula above gives back all that the probes can see. The variances are kept exactly.
A record of up to `MOST_PROBES` channels has them all as probes, and nothing is approximated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenwatch.tasks.arrays import Indices, Mask, Real

# Several times the number of principal components that any analysis takes from these covariances.
MOST_PROBES = 96
# The products are made in single precision, so smaller eigenvalues of C[p, p] are rounding.
_SMALLEST_EIGENVALUE = 1e-5


@dataclass(frozen=True)
class BandCovariances:
    """`variances` is (band, channel), and `products` is (band, channel, probe)."""

    variances: Real
    products: Real
    probes: Indices

    def of_bands(self, bands: Mask | Indices | slice, factor: float = 1.0) -> "BandCovariances":
        """Some of the bands, times `factor`."""
        variances, products = self.variances[bands] * factor, self.products[bands] * factor
        return replace(self, variances=variances, products=products)

    def total(self, weights: Real | None = None) -> Real:
        """The sum over the bands as (channel, channel), each band with its weight."""
        weights = np.ones(len(self.variances)) if weights is None else weights
        products = np.tensordot(weights, self.products, axes=1)
        if len(self.probes) == len(products):
            return products
        variances = weights @ self.variances
        sizes = np.sqrt(np.maximum(variances[self.probes], np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(products[self.probes] / sizes[:, None] / sizes)
        kept = values > _SMALLEST_EIGENVALUE * values[-1]
        factors = products / sizes @ (vectors[:, kept] / np.sqrt(values[kept]))
        covariance = factors @ factors.T
        np.fill_diagonal(covariance, variances)
        return covariance


def probe_channels(n_channels: int, wanted: Sequence[int]) -> Indices:
    """All channels if they are few, or else the `wanted` ones and others spread evenly."""
    if n_channels <= MOST_PROBES:
        return np.arange(n_channels)
    spread = np.linspace(0, n_channels - 1, MOST_PROBES - len(wanted)).astype(int)
    return np.union1d(spread, np.array(wanted, int))


def join_band_covariances(*parts: BandCovariances) -> BandCovariances:
    variances = sum((part.variances for part in parts[1:]), parts[0].variances)
    products = sum((part.products for part in parts[1:]), parts[0].products)
    return replace(parts[0], variances=variances, products=products)

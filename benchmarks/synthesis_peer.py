"""The sinusoid series written out for filterpy's extended filter, as an independent reference."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from eigenwatch.tasks.synthesis.series import Observations, Series, layout


class SinusoidFilter(ExtendedKalmanFilter):
    """Five states to a sinusoid (two of the phasor, growth, turn, chirp), and then an offset."""

    def __init__(self, series):
        size = len(series.mean)
        super().__init__(size, 1)
        self.x, self.P = series.mean[:, None].copy(), series.covariance.copy()
        self.Q, self.R = np.diag(series.drift), np.array([[series.noise]])
        self.picks = np.zeros((1, size))
        self.picks[0, ::5] = 1
        for at in range(0, size - 1, 5):
            self.F[at + 3, at + 4] = 1

    def predict_x(self, u=0):
        x = self.x[:, 0]
        for at in range(0, len(x) - 1, 5):
            real, imaginary, growth, turn, chirp = x[at : at + 5].tolist()
            spin = np.exp(complex(growth, turn + chirp / 2))
            z = spin * complex(real, imaginary)
            self.F[at, at : at + 5] = spin.real, -spin.imag, z.real, -z.imag, -z.imag / 2
            self.F[at + 1, at : at + 5] = spin.imag, spin.real, z.imag, z.real, z.real / 2
            x[at : at + 4] = z.real, z.imag, growth, turn + chirp

    def run(self, samples):
        for sample in samples:
            self.update(sample, lambda _: self.picks, lambda x: self.picks @ x)
            self.predict()
        return self.x[:, 0], self.P


def plain_series(case):
    """The plain extended filter on a case of `synthesis_cases`, started roughly, and its data."""
    count, length = len(case.frequency), len(case.samples)
    mean = np.zeros(5 * count + 1)
    mean[3::5] = 2 * np.pi * case.frequency[:, 0] / case.rate
    std = np.append(np.tile([1, 1, 1e-3, 1e-3, 1e-5], count), 0.1)
    drift = np.append(np.tile([1e-8, 1e-8, 1e-10, 1e-10, 1e-13], count), 1e-10)
    series = Series(layout([1] * count, 0, 0), mean, np.diag(std**2), drift, 1e-3, caution=0)
    return series, Observations(case.samples, np.zeros(length), np.ones(length))

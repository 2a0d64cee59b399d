"""How many planets does a star have? Keplerian orbits, seen through the star's own correlated noise.

The priors and the noise are those of the EPRV3 evidence challenge (Nelson et al. 2020, arXiv:1806.04683). The data are
simulated, with one planet of 2.4 m/s at 42.4 days. Each period has hundreds of aliases, and nothing here says which
parameters are angles or that planets can be swapped. Run as a script, this compares none, one and two planets.
"""

import math

import numba
import numpy as np

import evidence as ev

PER_PLANET = ("period", "amplitude", "eccentricity", "periastron", "anomaly")
ANOMALIES = np.linspace(0, 2 * np.pi, 1025)
SINES, COSINES = np.sin(ANOMALIES), np.cos(ANOMALIES)


def prior_transform(u):
    """Give the offset and the jitter, and then five parameters for each planet."""
    x = np.empty_like(u)
    x[:, 0], x[:, 1] = 2000 * u[:, 0] - 1000, 100 ** u[:, 1] - 1
    x[:, 2::5], x[:, 3::5] = 1.25 * 8000 ** u[:, 2::5], 1000 ** u[:, 3::5] - 1
    x[:, 4::5] = 0.2 * np.sqrt(-2 * np.log1p(u[:, 4::5] * np.expm1(-12.5)))  # Rayleigh, cut at 1
    x[:, 5::5], x[:, 6::5] = 2 * np.pi * u[:, 5::5], 2 * np.pi * u[:, 6::5]
    return x


@numba.njit(fastmath=True, inline="always")
def sine_and_cosine(angle):
    """Correct a table's entry by a short series, for an angle within one turn."""
    row = min(max(int(angle * (512 / math.pi) + 0.5), 0), 1024)
    step = angle - row * (math.pi / 512)
    sine, cosine = step * (1 - step * step / 6), 1 - step * step * (0.5 - step * step / 24)
    return SINES[row] * cosine + COSINES[row] * sine, COSINES[row] * cosine - SINES[row] * sine


@numba.njit(fastmath=True, error_model="numpy")
def velocities(x, days):
    """Return the star's velocity on each day, one row for each row of parameters."""
    result, mean, anomaly = np.empty((len(x), len(days))), np.empty(len(days)), np.empty(len(days))
    for i in range(len(x)):
        result[i] = x[i, 0]
        for first in range(2, x.shape[1], 5):
            period, amplitude, e, periastron, at_zero = x[i, first : first + 5]
            for t in range(len(days)):
                turns = days[t] / period + at_zero / (2 * math.pi)
                mean[t] = 2 * math.pi * (turns - math.floor(turns))
                anomaly[t] = mean[t] + e * sine_and_cosine(mean[t])[0] if e < 0.7 else math.pi
            for _ in range(1 if e < 0.1 else 2 if e < 0.7 else 9):  # Halley's steps on Kepler's equation
                for t in range(len(days)):
                    sine, cosine = sine_and_cosine(anomaly[t])
                    miss, slope = anomaly[t] - e * sine - mean[t], 1 - e * cosine
                    anomaly[t] -= miss * slope / (slope * slope - miss * e * sine / 2)
            along = amplitude * math.cos(periastron) * (1 - e * e)
            across = amplitude * math.sin(periastron) * math.sqrt(1 - e * e)
            for t in range(len(days)):
                sine, cosine = sine_and_cosine(anomaly[t])
                result[i, t] += (along * cosine - across * sine) / (1 - e * cosine)
    return result


def noise(days, errors):
    """Return the covariance of spots on a star that turns in 20 days, and of the instrument."""
    lag = days - days[:, None]
    return 3 * np.exp(-(np.sin(np.pi * lag / 20) ** 2 / 0.25 + lag**2 / 2500) / 2) + np.diag(errors**2)


def planets(count, days, observed, errors):
    variances, axes = np.linalg.eigh(noise(days, errors))  # the jitter then only adds to each variance

    def log_likelihood(x):
        total = variances + x[:, 1:2] ** 2
        squares = ((observed - velocities(x, days)) @ axes) ** 2
        return -0.5 * np.sum(squares / total + np.log(2 * np.pi * total), axis=1)

    names = ["offset", "jitter", *(f"{name}{k + 1}" for k in range(count) for name in PER_PLANET)]
    return ev.Model.from_prior_transform(prior_transform, log_likelihood, len(names), names=names, vectorized=True)


def simulate(orbits=(42.4, 2.4, 0.15, 1.0, 4.0), rng=0):
    """Return 200 days out of 600, the velocities seen on them, and their errors."""
    rng = np.random.default_rng(rng)
    days, errors = np.sort(rng.choice(600, 200, replace=False) + rng.normal(0, 0.08, 200)), rng.uniform(0.5, 1.2, 200)
    spots = np.linalg.cholesky(noise(days, np.hypot(errors, 0.6))) @ rng.normal(size=200)
    return days, velocities(np.array([[1.5, 0.0, *orbits]]), days)[0] + spots, errors


model = planets(1, *simulate())
LOG_Z = -376.401  # by plain importance sampling around the planet, +- 0.003

if __name__ == "__main__":
    comparison = ev.compare(
        {name: planets(k, *simulate()) for k, name in enumerate(["none", "one", "two"])}, tol=0.1, rng=0
    )
    print(comparison)
    print(comparison.results["one"].modes)

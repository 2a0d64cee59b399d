"""The evidence of a t-test: one integral over the effect size, whose prior is a Cauchy cut to a region."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.classical import tilted_chi
from evidence.classical.unequal_variances import WelchStatistic

Region = tuple[tuple[float, float], ...]  # intervals of the effect size; none for the point zero

_LADDER = np.sinh(np.linspace(-4.8, 4.8, 49))  # the edges of panels around a feature, in its widths
_PANELS_PER_LOG = 3


@dataclass(frozen=True)
class Statistic:
    """The t statistic, its effective sample size, and its degrees of freedom."""

    t: float
    size: float
    dof: float

    def log_ratio(self, delta: Array) -> Array:
        """Return the log likelihood of each effect size over that of zero, with the variance integrated out."""
        root = math.sqrt(self.dof + self.t**2)
        pull = delta * math.sqrt(self.size) * self.t / root
        return tilted_chi.log_mean(self.dof + 1, pull) - delta**2 * self.size * self.dof / (2 * root**2)

    @property
    def estimate(self) -> float:
        """The observed effect size."""
        return self.t / math.sqrt(self.size)

    @property
    def width(self) -> float:
        """Roughly its standard error."""
        return math.sqrt(1 / self.size + self.estimate**2 / (2 * self.dof))


def log_prior(delta: Array, scale: float, region: Region) -> Array:
    """Return the log density of the cut Cauchy prior."""
    mass = sum(math.atan2(scale, low) - math.atan2(scale, high) for low, high in region)
    inside = np.any([(low <= delta) & (delta <= high) for low, high in region], axis=0)
    return np.where(inside, -np.log(mass * scale * (1 + (delta / scale) ** 2)), -np.inf)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A hypothesis's log Bayes factor against an effect of zero, its numerical error, and its posterior's nodes."""

    log_bf: float
    error: float
    nodes: Array
    shares: Array

    @classmethod
    def of(cls, statistic: Statistic | WelchStatistic, scale: float, region: Region) -> "Hypothesis":
        """Integrate on panels that are fine at the prior's peak, the likelihood's, and each end of the region."""
        if not region:
            return cls(0.0, 0.0, np.zeros(1), np.ones(1))
        centre, width = statistic.estimate, statistic.width
        ends = [end for end in itertools.chain(*region) if math.isfinite(end)]
        steep = [
            end + _LADDER / math.sqrt(statistic.size) / (1 + abs(statistic.t) + abs(end) * statistic.size**0.5)
            for end in ends
        ]
        # A narrow prior's tails hold mass on both sides of zero, however far off the likelihood's peak is.
        near, far = min(scale, statistic.size**-0.5), abs(centre) + max(scale, width)
        wide = np.outer([-1, 1], np.geomspace(near, far, 2 + int(_PANELS_PER_LOG * math.log(far / near)))).ravel()
        edges = np.unique(np.concatenate([centre + width * _LADDER, near * _LADDER, wide, ends, *steep]))
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        inside = log_prior(middles, scale, region) > -np.inf
        middles, halves, found = middles[inside, None], halves[inside, None], []
        for count in (5, 8):
            points, weights = special.roots_legendre(count)
            nodes = (middles + halves * points).ravel()
            terms = statistic.log_ratio(nodes) + log_prior(nodes, scale, region) + np.log(halves * weights).ravel()
            found.append(float(special.logsumexp(terms)))
        rounding = 1e-14 * (abs(found[1]) + statistic.dof * math.log(statistic.dof + 2))
        return cls(found[1], abs(found[1] - found[0]) + rounding + 1e-9, nodes, special.softmax(terms))

    def quantiles(self, levels: Array) -> Array:
        """Return those of the posterior."""
        return np.interp(levels, np.cumsum(self.shares) - self.shares / 2, self.nodes)

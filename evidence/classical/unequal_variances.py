"""The likelihood of an effect size when each of two samples has a variance of its own.

Given the ratio of the variances it is that of a t-test. So it is a mixture of those, over the log of that ratio.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.classical import tilted_chi

_DEPTH, _STEP = 32.0, 0.5  # of the rule over the ratio: how far down it reaches; its step, in standard deviations
_CELLS = 2**20


@dataclass(frozen=True)
class WelchStatistic:
    """Two samples' sizes and sds, and the difference of their means from the null's; all in one unit."""

    first: float
    second: float
    first_sd: float
    second_sd: float
    difference: float

    @property
    def size(self) -> float:
        """The effective sample size of the effect size."""
        return (self.first_sd**2 + self.second_sd**2) / 2 / self._variances.sum()

    @property
    def t(self) -> float:
        """Welch's statistic."""
        return self.difference / math.sqrt(self._variances.sum())

    @property
    def dof(self) -> float:
        """Its degrees of freedom, by Satterthwaite."""
        return float(self._variances.sum() ** 2 / np.sum(self._variances**2 / (self._counts - 1)))

    @property
    def estimate(self) -> float:
        """The observed effect size."""
        return self.t / math.sqrt(self.size)

    @property
    def width(self) -> float:
        """Roughly its standard error."""
        shares = special.softmax(2 * np.log([self.first_sd, self.second_sd]))
        return math.sqrt(1 / self.size + self.estimate**2 * np.sum(shares**2 / (self._counts - 1)) / 2)

    @property
    def log_null(self) -> float:
        """The log evidence of no effect, in the unit of the sds."""
        return float(special.logsumexp(self._rule[0]))

    def log_ratio(self, delta: Array) -> Array:
        """Return the log likelihood of each effect size over that of zero, with both variances integrated out."""
        log_terms, pull, bend = self._rule
        log_terms, found = log_terms - self.log_null, []
        for part in np.array_split(delta, 1 + len(delta) * len(pull) // _CELLS):
            of_chi = tilted_chi.log_mean_of_many(self._counts.sum() - 1, part[:, None] * pull)
            found.append(special.logsumexp(log_terms + of_chi - part[:, None] ** 2 * bend / 2, axis=1))
        return np.concatenate(found)

    @property
    def _counts(self) -> Array:
        return np.array([self.first, self.second])

    @property
    def _variances(self) -> Array:
        return np.array([self.first_sd, self.second_sd]) ** 2 / self._counts

    @cached_property
    def _rule(self) -> tuple[Array, Array, Array]:
        """Return the null's log terms at each ratio, and there the pull and the curvature of an effect size of one."""
        counts, squares = self._counts, np.array([self.first_sd, self.second_sd]) ** 2 * (self._counts - 1)
        # The misfit of any effect size that matters goes to one variance or the other, and moves the ratio that far.
        sd, centre = math.sqrt(np.sum(2 / (counts - 1))), 2 * math.log(self.first_sd / self.second_sd)
        shifts = np.log1p(counts * self.difference**2 / squares) + 9 * sd + 2 * _DEPTH / (counts[::-1] - 1)
        step = _STEP * min(sd, 1.0)
        ratios = np.arange(centre - shifts[1], centre + shifts[0], step)
        shares = 2 * special.expit(np.column_stack([ratios, -ratios]))  # each variance, over the mean of the two
        size, within = 1 / np.sum(shares / counts, axis=1), np.sum(squares / shares, axis=1)
        total, free = within + size * self.difference**2, counts.sum() - 1
        log_terms = math.log(step) + math.lgamma(free / 2) - free / 2 * np.log(math.pi * total)
        log_terms -= (np.log(shares) @ counts + np.log(np.sum(counts / shares, axis=1))) / 2
        return log_terms, size * self.difference / np.sqrt(total), size * within / total

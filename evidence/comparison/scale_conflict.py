"""Whether the width of the slopes' prior decides a verdict."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.reporting import doubts, strength, text
from evidence.reporting import regression_messages as say

FACTORS = 2.0 ** np.arange(-10, 7)
_CLEAR = 3.0  # a log Bayes factor; if the prior is right, it is passed in under one table in twenty


def verdict(gains: Array, scale: float) -> str:
    """Word the conflict, if there is one, from the gain in log Z at each of `FACTORS`.

    The mean over the factors is a true Bayes factor, since it pays for the search among them.
    """
    if not special.logsumexp(gains) - np.log(len(FACTORS)) > _CLEAR:
        return ""
    return say.scale_conflict(scale, scale * FACTORS[np.argmax(gains)], float(gains.max()))


def weakens(log_bf: float, gain: float) -> bool:
    """Whether evidence against an effect would get a weaker name after this gain."""
    return log_bf <= -1 and gain > 0 and strength.verdict(log_bf + gain) != strength.verdict(log_bf)


def of_a_null(terms: Mapping[str, bool], log_bf: float, gain: float) -> str:
    """Say if the evidence against some terms comes from their prior's width. Each is marked if that is its own."""
    if not terms or not weakens(log_bf, gain):
        return ""
    return doubts.wide_prior(text.joined(list(terms), 4), log_bf + gain, doubts.narrower(all(terms.values())))

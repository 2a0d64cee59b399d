"""Whether the data clearly prefer another scale for the prior of the slopes."""

import numpy as np
from scipy import special

from evidence._types import Array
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

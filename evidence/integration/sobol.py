"""Many independent nested scrambles of one Sobol sequence.

SciPy supplies the sequence. Its own scramble does not serve here, for two reasons. It takes a millisecond to
set up, and a run needs one for every stratum and replicate. And it is linear, which has the variance of a
nested (Owen) scramble but makes most errors tiny and a few huge, so that a handful of replicates misjudges it.
"""

from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from evidence._types import Array
from evidence.errors import EvidenceError

_TABLE_BITS = 10
_TABLE = 1 << _TABLE_BITS
# Any even constants with well-mixed bits will do; evenness keeps each step invertible.
_MIXERS = (np.uint32(0x9E3779B6), np.uint32(0x6A09E666), np.uint32(0xBB67AE86))


class ScrambledSobol:
    """Random access to the first `length` points of `n_nets` independently scrambled sequences."""

    def __init__(self, dim: int, length: int, n_nets: int, rng: np.random.Generator) -> None:
        if dim > qmc.Sobol.MAXDIM:
            raise EvidenceError(f"Sobol points have at most {qmc.Sobol.MAXDIM} dimensions; use method='mc'.")
        self._fine, self._coarse = _tables(dim, -(-length // _TABLE))
        self._keys = rng.integers(2**32, size=(3, n_nets, dim), dtype=np.uint32)
        self._keys[1] |= np.uint32(1)
        self._rng = rng

    def points(self, net: Array, index: Array) -> Array:
        """Return point ``index[i]`` of sequence ``net[i]`` for every i. Each is uniform on the cube."""
        # With the leading digit in the lowest bit, sums and products change a digit by a function of the
        # digits before it and of nothing else. That is what a nested scramble does.
        digits = self._fine.take(index & (_TABLE - 1), axis=0)
        digits ^= self._coarse.take(index >> _TABLE_BITS, axis=0)
        shift, factor, second_shift = self._keys.take(net, axis=1)
        digits ^= digits * _MIXERS[0]
        digits += shift
        digits *= factor
        digits ^= digits * _MIXERS[1]
        digits += second_shift
        digits ^= digits * _MIXERS[2]
        points = self._rng.random(digits.shape)  # the digits after the 32nd
        points += _reverse_bits(digits)
        points *= 2.0**-32
        return points


@lru_cache(maxsize=32)
def _tables(dim: int, n_coarse: int) -> tuple[Array, Array]:
    """Tabulate the first points and every 1024th. The sequence is linear, so their XORs give the rest."""
    engine = qmc.Sobol(dim, scramble=False, rng=0)
    fine = engine.random(_TABLE)
    coarse = np.zeros((n_coarse, dim))
    for k in range(1, n_coarse):
        coarse[k] = engine.random(1)[0]
        engine.fast_forward(_TABLE - 1)
    return _reverse_bits((fine * 2**32).astype(np.uint32)), _reverse_bits((coarse * 2**32).astype(np.uint32))


def _reverse_bits(words: Array) -> Array:
    words = words.byteswap()
    for width, mask in ((4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        words = ((words >> width) & np.uint32(mask)) | ((words & np.uint32(mask)) << width)
    return words

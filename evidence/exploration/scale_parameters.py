"""Finding the few coordinates given which the others are nearly Gaussian. Most often they are scales."""

import numpy as np

from evidence._types import Array
from evidence.maps.conditional import Split
from evidence.maps.free_density import FreeDensity

MOST_OUTER = 20  # their joint density is learned from a few thousand points
DRAWS = 24
_MOVE = 0.5  # of a draw, for the second differences of the gradient
# Gains are squared third derivatives, in standard units. A coordinate is taken if it changes the curvature of the
# others by more than a few average coordinates do, or if its own skew is much of all that there is. A skew that many
# have alike is better mended where it is.
_LEAST_GAIN, _AVERAGE_SHARES, _SHARE_OF_ITS_OWN = 0.04, 3.0, 0.2
_COSTLY, _SHARE_IF_COSTLY = 100, 0.02  # with so many colours, a fit for each point must be well worth it
_MOST_REFUSALS = 3


def calls_needed(whole: Split) -> int:
    """Return the most calls that `find_outer` can make."""
    return 2 * (1 + len(whole.pattern.members)) + 1 + 2 * DRAWS * (1 + MOST_OUTER + _MOST_REFUSALS)


def find_outer(density: FreeDensity, whole: Split, mean: Array, seed: int) -> tuple[Array, ...]:
    """Return the outer coordinates, and a rough sd of each. `whole` has none, and `mean` is a typical point."""
    rng, none, x, dim = np.random.default_rng(seed), np.empty((1, 0)), mean[whole.inner], len(mean)

    def gradient(points: Array) -> tuple[Array, Array]:
        value, slope = whole.slopes(density, none, points[None])
        return value[0], slope[0]

    # At the mean itself the effects are too alike, and their scale seems to have no curvature.
    pair = x + np.outer([1, -1], whole.scale * rng.choice([-1.0, 1.0], dim))
    change = np.mean([whole.changes(density, none, point[None], gradient(point[None])[1]) for point in pair], axis=0)
    roots = whole.pattern.precisions(change, whole.step).factored(whole.scale)[0]
    at_the_mean = gradient(x[None])[1]

    def solved(vectors: Array) -> Array:
        return roots.spread(roots.whiten(vectors[None]))[0]

    def bend(draws: Array, fixed: Array) -> tuple[float, Array, Array]:
        """Return the squared third derivatives: of the free coordinates, of each alone, and along the `fixed` ones."""
        value, slope = gradient(np.vstack([x + _MOVE * draws, x - _MOVE * draws]))
        third = (slope[:DRAWS] + slope[DRAWS:] - 2 * at_the_mean) / _MOVE**2
        third[~np.isfinite(value[:DRAWS] + value[DRAWS:])] = 0.0
        across = np.mean((third @ fixed.T) ** 2, axis=0)
        total = float(np.mean(np.sum(third * solved(third), axis=1)) - across.sum())
        return max(total, 0.0), np.mean(third**2, axis=0) * np.mean(draws**2, axis=0), across

    draws = roots.spread(rng.standard_normal((1, DRAWS, dim)))[0]
    spread, fixed = np.sqrt(np.mean(draws**2, axis=0)), np.empty((0, dim))  # the covariance lost is fixed' fixed
    chosen: list[int] = []
    refused: list[int] = []
    total, own, _ = bend(draws, fixed)
    while len(chosen) < min(MOST_OUTER, dim - 1) and len(refused) < min(_MOST_REFUSALS, dim - len(chosen)):
        own[chosen + refused] = -1.0
        axis = int(np.argmax(own))
        covariance = solved(np.eye(1, dim, axis))[0] - fixed[:, axis] @ fixed
        if not covariance[axis] > 0:
            refused.append(axis)
            continue
        given = draws - np.outer(draws[:, axis], covariance / covariance[axis])
        more = np.vstack([fixed, covariance / np.sqrt(covariance[axis])])
        left, their_own, across = bend(given, more)
        share = min(_AVERAGE_SHARES / (dim - len(chosen)), _SHARE_OF_ITS_OWN)
        share = max(share, _SHARE_IF_COSTLY * (not chosen and len(whole.pattern.members) > _COSTLY))
        if across[-1] > max(_LEAST_GAIN, share * left) or total - left > max(_LEAST_GAIN, _SHARE_OF_ITS_OWN * total):
            draws, fixed, total, own = given, more, left, their_own
            chosen.append(axis)
        else:
            refused.append(axis)
    return whole.inner[chosen], np.clip(spread, whole.scale, 10 * whole.scale)[chosen]

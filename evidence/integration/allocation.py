"""Which strata are worth having for Sobol points, and how many points each gets."""

import numpy as np

from evidence._types import Array
from evidence.integration.strata import Strata
from evidence.integration.tree import grow_tree, locate, unit_scaled

# The variance of a net of n points is taken to fall as n ** -_RATE: between 1 (rough) and 3 (smooth).
_RATE = 1.5
_POWER = 2 / (_RATE + 1)
_PILOT_POINTS_PER_LEAF = 16
_MAX_DEPTH = 8
# The share of points spread by volume alone: a stratum that looked flat may hide something.
_FLOOR = 0.2


def pruned_tree(x: Array, y: Array, rng: np.random.Generator) -> tuple[Strata, Array]:
    """Grow a tree on half of the pilot, and keep the splits that pay on the other half.

    Returns the strata and the share of the points that each should get.

    Notes
    -----
    At the best allocation the variance grows with the sum over strata of ``(volume * spread) ** _POWER``.
    The power is below one, so a split that leaves the spread as it was is a loss: it breaks up a net.
    """
    half = len(y) // 2
    depth = min(_MAX_DEPTH, max(0, (half // _PILOT_POINTS_PER_LEAF).bit_length() - 1))
    y = unit_scaled(y - np.mean(y))
    leaves, _ = grow_tree(x[:half].copy(), y[:half], 2**depth, rng)
    leaf = locate(leaves, x)
    fitted, held_out = _spreads(leaf[:half], y[:half], depth), _spreads(leaf[half:], y[half:], depth)
    costs = [_cost(fitted[d] / 2**d, held_out[d] / 2**d) for d in range(depth + 1)]

    best = costs[depth]
    level = np.full(2**depth, depth)  # the depth of the stratum that each leaf ends up in
    for d in range(depth - 1, -1, -1):
        merged, split = costs[d], best[::2] + best[1::2]
        best = np.minimum(merged, split)
        level[np.repeat(merged <= split, 2 ** (depth - d))] = d
    width = 2 ** (depth - level)
    first = np.flatnonzero(np.arange(2**depth) % width == 0)
    strata = Strata(leaves.lower[first], leaves.upper[first + width[first] - 1])

    spread = np.concatenate(_spreads(leaf, y, depth))[2 ** level[first] - 1 + first // width[first]]
    need = (strata.volume * spread) ** _POWER
    share = need / need.sum() if need.any() else strata.volume
    return strata, (1 - _FLOOR) * share + _FLOOR * strata.volume


def _cost(fitted: Array, held_out: Array) -> Array:
    """Return variance plus the price of the points, if they follow `fitted` and the truth is `held_out`."""
    fitted = np.maximum(fitted, 1e-100)
    return fitted**_POWER * ((held_out / fitted) ** 2 + _RATE)


def _spreads(leaf: Array, y: Array, depth: int) -> list[Array]:
    """Return the standard deviation in every node, level by level, leaning a little on its parent's."""
    spreads, parent = [], np.array([np.var(y)])
    for d in range(depth + 1):
        node = leaf >> (depth - d)
        count = np.bincount(node, minlength=2**d)
        mean = np.bincount(node, y, 2**d) / np.maximum(count, 1)
        variance = (np.bincount(node, (y - mean[node]) ** 2, 2**d) + parent) / np.maximum(count, 1)
        spreads.append(np.sqrt(variance))
        parent = np.repeat(variance, 2)
    return spreads


def allocate(share: Array, n: int, replicates: int) -> tuple[Array, Array]:
    """Return each stratum's replicates and net size, for at most `n` points divided by `share`.

    Nets keep their balance only at powers of two. So each stratum takes the largest net of which it can
    afford `replicates` copies, and spends the rest of its share on further copies.
    """
    wanted = replicates + share * (n - replicates * len(share))
    net_size = 2 ** np.floor(np.log2(wanted / replicates + 1e-9)).astype(np.int64)
    copies = np.floor(wanted / net_size + 1e-9).astype(np.int64)
    order = np.argsort(copies - wanted / net_size, kind="stable")
    affordable = np.cumsum(net_size[order]) <= n - copies @ net_size
    copies[order[affordable]] += 1
    return copies, net_size

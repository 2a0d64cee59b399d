"""The regression tree of Chopin, Wang and Gerber, whose leaves are the strata."""

import numpy as np

from evidence._types import Array
from evidence.integration.strata import Strata


def grow_tree(
    x: Array, y: Array, n_units: int, rng: np.random.Generator, depth: int | None = None
) -> tuple[Strata, Array]:
    """Split the cube by the CART criterion.

    Parameters
    ----------
    x : ndarray of shape (n, dim)
        The pilot's points. Its rows are reordered in place, because a copy would double the largest array.
    y : ndarray of shape (n,)
        The integrand there.
    n_units : int
        The cube counts as this many units of volume, and every box holds a whole number of them.
    rng : Generator
        Breaks ties.
    depth : int, optional
        Stop after this many splits on each branch. By default every leaf has one unit.

    Returns
    -------
    strata : Strata
        The leaves, depth first with the lower side of each cut first.
    units : ndarray
        The units in each leaf.

    Notes
    -----
    A box of k units is cut at k // 2 units or, when k is odd, one further: the admissible cut-points nearest
    to its middle. The tree is therefore balanced, and growing it costs O(dim n log n).
    """
    from evidence.integration import _tree_kernel

    full_depth = (n_units - 1).bit_length()
    depth = full_depth if depth is None else min(depth, full_depth)
    n_leaves = min(n_units, 2**depth)
    lower, upper = np.empty((n_leaves, x.shape[1])), np.empty((n_leaves, x.shape[1]))
    units = np.empty(n_leaves, np.int64)
    ties = rng.random(n_leaves - 1)
    _tree_kernel.grow(np.ascontiguousarray(x), unit_scaled(y), n_units, depth, ties, lower, upper, units)
    return Strata(lower, upper), units


def unit_scaled(y: Array) -> Array:
    """Return a copy of `y` near size one, so that its squares neither overflow nor vanish."""
    return np.ldexp(y, -np.frexp(np.max(np.abs(y), initial=0.0))[1])


def locate(leaves: Strata, x: Array) -> Array:
    """Return the leaf of each point, for a full tree with a power of two of leaves."""
    leaf = np.zeros(len(x), np.int64)
    half = len(leaves) // 2
    while half:
        # A node's first leaf shares its lower corner, so the two children's first leaves show the cut.
        firsts = leaves.lower[::half]
        axis = np.argmax(firsts[1::2] != firsts[::2], axis=1)[leaf // (2 * half)]
        leaf += half * (x[np.arange(len(x)), axis] >= leaves.lower[leaf + half, axis])
        half //= 2
    return leaf

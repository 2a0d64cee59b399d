"""Inclusion Bayes factors over matched models: those that differ by one term alone."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.selection.model_table import ModelTable
from evidence.selection.space import Space


def log_bayes_factors(space: Space, table: ModelTable) -> Array:
    """Return each term's from a table of all models; NaN for a term whose every model is matched."""
    found, score = np.full(len(space.labels), np.nan), table.score
    for term, sides in _matched(space, table.models):
        low, high = (special.logsumexp(score[rows]) - special.logsumexp(table.log_prior[rows]) for rows in sides)
        found[term] = high - low
    return found


def leaders(space: Space, table: ModelTable, count: int) -> Array:
    """Return the best rows on each side of the terms that interactions tie. They may be far down the whole list."""
    tied, score = np.sum(space.needs | space.needs.T, axis=0), table.score
    sides = (
        rows for term, both in (_matched(space, table.models) if tied.any() else ()) if tied[term] for rows in both
    )
    best = [rows[np.argpartition(-score[rows], min(count, len(rows) - 1))[:count]] for rows in sides]
    return np.concatenate([np.empty(0, int), *best])


def _matched(space: Space, models: Array) -> Iterator[tuple[int, tuple[Array, Array]]]:
    """Yield each term that has unmatched models, with the rows that it could join and those that it could leave."""
    if not space.restricted.any():
        return
    room = models.sum(axis=1) < space.cap
    for term in np.flatnonzero(space.restricted):
        without = ~models[:, term] & room & models[:, space.needs[term]].all(axis=1)
        within = models[:, term] & ~models[:, space.needs[:, term]].any(axis=1)
        if within.any():
            yield int(term), (np.flatnonzero(without), np.flatnonzero(within))

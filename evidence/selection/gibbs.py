"""Moving Markov chains over models. A chain's path does not depend on which others it is moved along with."""

from dataclasses import dataclass, replace

import numpy as np

from evidence._types import Array, Batched
from evidence.regression.linear_model import Regression
from evidence.selection.space import Space

CHAINS = 24


@dataclass(frozen=True, eq=False)
class Segment:
    """Some sweeps of some of the chains."""

    chains: Array
    state: Array
    shift: Array  # added to a model's score for each of its terms
    seed: int
    count: int

    def split(self, parts: int) -> list["Segment"]:
        """Deal the chains out in turn: they start in order of size, and large models cost more."""
        parts = min(parts, len(self.chains))
        return [replace(self, chains=self.chains[k::parts], state=self.state[k::parts]) for k in range(parts)]


class GibbsSampler:
    """Gibbs sweeps over the terms, with swaps between similar ones, which single flips would seldom exchange."""

    def __init__(self, space: Space, similarity: Array, log_z: Batched) -> None:
        self._space, self._log_z = space, log_z
        self._free = np.flatnonzero(~space.forced)
        self._unconstrained = space.cap == len(space.labels) and not space.needs.any()
        affinity = (similarity**4 + 1e-3)[np.ix_(self._free, self._free)] * (1 - np.eye(len(self._free)))
        self._pairs = np.cumsum(affinity.ravel())

    def __call__(self, segment: Segment) -> tuple[Array, Array]:
        """Return the states after each sweep, and each term's log odds given the others as it was visited."""
        rng, free, own = np.random.default_rng(segment.seed), self._free, np.arange(len(segment.chains))
        shift = np.round(segment.shift * 2.0**30) / 2.0**30  # sums of these are exact, in any order
        state = segment.state.copy()
        score = self._score(state, shift)

        def propose(other: Array, threshold: Array) -> Array:
            new = self._score(other, shift)
            gain = new - score
            taken = gain > threshold
            np.copyto(state, other, where=taken[:, None])
            np.copyto(score, new, where=taken)
            return gain

        states = np.empty((segment.count, *state.shape), bool)
        odds = np.full(states.shape, np.inf, np.float32)
        for sweep in range(segment.count):  # every chain's noise is drawn, whichever are ours
            noise = rng.logistic(size=(len(free), CHAINS))[:, segment.chains]
            for term, threshold in zip(rng.permutation(free), noise, strict=True):
                other = state.copy()
                other[:, term] ^= True
                gain = propose(other, threshold)
                odds[sweep, :, term] = np.where(other[:, term], gain, -gain)
            choice, chance = rng.random((2, len(free) // 2, CHAINS))[..., segment.chains]
            pair = np.searchsorted(self._pairs, choice * self._pairs[-1:])
            swaps = zip(free[pair // len(free)], free[pair % len(free)], np.log1p(-chance), strict=True)
            for first, second, threshold in swaps:
                other = state.copy()
                other[own, first], other[own, second] = state[own, second], state[own, first]
                propose(other, threshold)
            states[sweep] = state
        return states, odds

    def _score(self, models: Array, shift: Array) -> Array:
        def of(allowed: Array) -> Array:
            return self._log_z(allowed) + allowed @ shift + self._space.log_prior(allowed)

        if self._unconstrained:
            return of(models)
        score, allowed = np.full(len(models), -np.inf), self._space.allows(models)
        score[allowed] = of(models[allowed])
        return score


class ScoreCache:
    """A scorer that computes each model only once."""

    def __init__(self, scorer: Batched, known: dict[bytes, float]) -> None:
        self._scorer, self._known = scorer, known
        self.fresh: dict[bytes, float] = {}

    def __call__(self, models: Array) -> Array:
        """Return log Z of each model."""
        packed = np.packbits(models, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
        rows = {key: row for row, key in enumerate(keys) if key not in self._known}
        if rows:
            found = dict(zip(rows, self._scorer(models[list(rows.values())]).tolist(), strict=True))
            self._known.update(found)
            self.fresh.update(found)
        return np.array([self._known[key] for key in keys])


def similarity(regression: Regression) -> Array:
    """Return the largest absolute correlation between the columns of each two terms."""
    owner = regression.owner
    x = regression.x[:5000, owner >= 0]
    x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-100)
    first = np.searchsorted(owner[owner >= 0], np.arange(owner.max() + 1))
    return np.maximum.reduceat(np.maximum.reduceat(np.abs(x.T @ x) / len(x), first, axis=0), first, axis=1)

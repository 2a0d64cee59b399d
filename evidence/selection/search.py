"""Markov chains over a space of models that is too large to list."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array, Batched
from evidence.selection.space import Space

_CHAINS = 24
BURN_IN = 30
_TARGET_ERROR = 0.004
_MOST_STEPS = 4_000_000
_MOST_SWEEPS = 4000
_WORST_R_HAT = 1.1


@dataclass(frozen=True, eq=False)
class Tour:
    """What the chains saw."""

    states: Array  # (sweep, chain, term)
    log_sides: Array  # (2, term): the log probability that a term is out, and in
    error: Array  # of the inclusion probabilities, from the scatter between chains
    log_error: Array  # of their log odds
    r_hat: float

    @property
    def converged(self) -> bool:
        """Whether the chains agree."""
        return self.r_hat < _WORST_R_HAT and self.error.max() < 5 * _TARGET_ERROR


class Chains:
    """Gibbs sweeps over the terms, with swaps between similar ones, which single flips would seldom exchange."""

    def __init__(
        self, space: Space, scorer: Batched, similarity: Array, rng: np.random.Generator, count: Callable[[int], object]
    ) -> None:
        self._space, self._scorer, self._rng, self._count = space, scorer, rng, count
        self._cache: dict[bytes, float] = {}
        self._free = np.flatnonzero(~space.forced)
        affinity = (similarity**4 + 1e-3)[np.ix_(self._free, self._free)] * (1 - np.eye(len(self._free)))
        self._pairs = np.cumsum(affinity.ravel())
        self.shift: Batched = lambda models: np.zeros(len(models))  # a known error of the scorer
        self.state = np.tile(space.forced, (_CHAINS, 1))
        for size, model in zip(np.linspace(0, min(len(self._free), 30), _CHAINS).astype(int), self.state, strict=True):
            for term in rng.permutation(self._free)[:size]:  # scattered starts, so that disagreement can show
                grown = space.including(model, term)
                model[:] = grown if space.allows(grown[None])[0] else model

    def log_z(self, models: Array) -> Array:
        """Return the scorer's values, computing each only once."""
        keys = [row.tobytes() for row in np.packbits(models, axis=1)]
        fresh = {key: row for row, key in enumerate(keys) if key not in self._cache}
        if fresh:
            self._cache.update(zip(fresh, self._scorer(models[list(fresh.values())]).tolist(), strict=True))
            self._count(len(fresh))
        return np.array([self._cache[key] for key in keys])

    def sweeps(self, count: int) -> tuple[Array, Array]:
        """Return the states after each sweep, and each term's log odds given the others as it was visited."""
        score = self._score(self.state)
        states = np.empty((count, *self.state.shape), bool)
        odds = np.full(states.shape, np.inf, np.float32)
        for sweep in range(count):
            for term in self._rng.permutation(self._free):
                other = self.state.copy()
                other[:, term] ^= True
                gain = self._score(other) - score
                odds[sweep, :, term] = np.where(self.state[:, term], -gain, gain)
                self._accept(gain > self._rng.logistic(size=_CHAINS), other, score, gain)
            for _ in range(len(self._free) // 2):
                self._swap(score)
            states[sweep] = self.state
        return states, odds

    def run(self) -> Tour:
        """Sweep until the inclusion probabilities are precise enough, or the effort is spent."""
        most = int(np.clip(_MOST_STEPS / (_CHAINS * max(len(self._free), 1)), 200, _MOST_SWEEPS))
        states, odds = self.sweeps(100)
        while True:
            tour = _summarise(states, odds)
            if (tour.converged and tour.error.max() < _TARGET_ERROR) or len(states) >= most:
                return tour
            wanted = len(states) * np.clip((tour.error.max() / _TARGET_ERROR) ** 2 * 1.2, 1.3, 4)
            more = self.sweeps(int(min(wanted, most)) - len(states))
            states, odds = np.concatenate([states, more[0]]), np.concatenate([odds, more[1]])

    def _swap(self, score: Array) -> None:
        pair = np.searchsorted(self._pairs, self._rng.random(_CHAINS) * self._pairs[-1])
        first, second = (self._free[index] for index in np.divmod(pair, len(self._free)))
        chain, other = np.arange(_CHAINS), self.state.copy()
        other[chain, first], other[chain, second] = self.state[chain, second], self.state[chain, first]
        gain = self._score(other) - score
        self._accept(gain > -self._rng.exponential(size=_CHAINS), other, score, gain)

    def _accept(self, taken: Array, other: Array, score: Array, gain: Array) -> None:
        self.state[taken] = other[taken]
        score[taken] += gain[taken]

    def _score(self, models: Array) -> Array:
        score, allowed = np.full(len(models), -np.inf), self._space.allows(models)
        models = models[allowed]
        score[allowed] = self.log_z(models) + self.shift(models) + self._space.log_prior(models)
        return score


def _summarise(states: Array, odds: Array) -> Tour:
    """Average conditional probabilities, which are steadier than the indicators and are never exactly 0 or 1."""
    chance = special.expit(odds.astype(float))
    by_chain = np.array([special.logsumexp(special.log_expit(sign * odds.astype(float)), axis=0) for sign in (-1, 1)])
    sides = special.logsumexp(by_chain, axis=1)
    relative = np.exp(by_chain - np.where(sides > -np.inf, sides, 0)[:, None]) * _CHAINS
    log_error = np.where(
        (sides > -np.inf).all(axis=0), (relative[1] - relative[0]).std(axis=0, ddof=1) / np.sqrt(_CHAINS), 1.0
    )
    error = chance.mean(axis=0).std(axis=0, ddof=1) / np.sqrt(_CHAINS)
    half = len(chance) // 2
    means = np.concatenate([chance[:half].mean(axis=0), chance[half:].mean(axis=0)])
    within = np.maximum(np.mean(means * (1 - means), axis=0), 0.01)  # a term that is all but certain cannot fail
    r_hat = float(np.sqrt(1 + np.max(means.var(axis=0, ddof=1) / within)))
    return Tour(states, sides - np.log(len(odds) * _CHAINS), error, log_error, r_hat)

"""Markov chains over a space of models that is too large to list."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.selection.gibbs import CHAINS, Segment
from evidence.selection.space import Space

BURN_IN = 30  # sweeps; each visits every term, so the chains forget their starts in a few
_TARGET_ERROR = 0.004  # of an inclusion probability, which then has two good decimals
_TOLERATED_ERROR = 5 * _TARGET_ERROR
_MOST_STEPS = 4_000_000  # over all chains
_FIRST_SWEEPS, _FEWEST_SWEEPS_ALLOWED, _MOST_SWEEPS = 100, 200, 4000
_WORST_R_HAT = 1.1  # Gelman and Rubin's
_TRIES_AT_A_START = 8
_RARE_VISIT = 10  # sweeps
_STEPS_PER_SEGMENT = (
    300  # after each segment, workers pool the models that they have scored, and a checkpoint is written
)


@dataclass(frozen=True, eq=False)
class ChainSummary:
    """What the chains saw."""

    states: Array  # (sweep, chain, term)
    log_sides: Array  # (2, term): the log probability that a term is out, and in
    error: Array  # of the inclusion probabilities, from the scatter between chains
    log_error: Array  # of their log odds
    r_hat: float
    matched_log_odds: Array  # over the visits at which a term was free to flip; NaN if there were none

    @property
    def converged(self) -> bool:
        """Whether the chains agree."""
        return self.r_hat < _WORST_R_HAT and self.error.max() < _TOLERATED_ERROR


class Chains:
    """The chains' states. `walk` takes them along a segment, and returns what `GibbsSampler` does."""

    def __init__(self, space: Space, walk: Callable[[Segment], tuple[Array, Array]], rng: np.random.Generator) -> None:
        self._walk, self._rng = walk, rng
        self._free = np.flatnonzero(~space.forced)
        self.shift = np.zeros(len(space.labels))  # each term's share in a known error of the scorer
        starts: list[Array] = []
        for size in np.linspace(0, min(len(self._free), 30), CHAINS).astype(int):
            # Scattered starts, all different if possible, so that disagreement can show.
            tries = (_grown(space, rng.permutation(self._free)[:size]) for _ in range(_TRIES_AT_A_START))
            for model in tries:
                if not any(np.array_equal(model, other) for other in starts):
                    break
            starts.append(model)
        self.state = np.array(starts)

    def sweeps(self, count: int) -> tuple[Array, Array]:
        """Return the states after each sweep, and each term's log odds given the others as it was visited."""
        segments, step = [], max(2, _STEPS_PER_SEGMENT // max(len(self._free), 1))
        for done in range(0, count, step):
            seed = int(self._rng.integers(2**63))
            segments.append(
                self._walk(Segment(np.arange(CHAINS), self.state, self.shift, seed, min(step, count - done)))
            )
            self.state = segments[-1][0][-1]
        return np.concatenate([states for states, _ in segments]), np.concatenate([odds for _, odds in segments])

    def run(self) -> ChainSummary:
        """Sweep until the inclusion probabilities are precise enough, or the effort is spent."""
        most = int(np.clip(_MOST_STEPS / (CHAINS * max(len(self._free), 1)), _FEWEST_SWEEPS_ALLOWED, _MOST_SWEEPS))
        states, odds = self.sweeps(_FIRST_SWEEPS)
        while True:
            summary = _summarise(states, odds)
            if (summary.converged and summary.error.max() < _TARGET_ERROR) or len(states) >= most:
                return summary
            wanted = len(states) * np.clip((summary.error.max() / _TARGET_ERROR) ** 2 * 1.2, 1.3, 4)
            more = self.sweeps(int(min(wanted, most)) - len(states))
            states, odds = np.concatenate([states, more[0]]), np.concatenate([odds, more[1]])


def _grown(space: Space, terms: Array) -> Array:
    model = space.forced
    for term in terms:
        grown = space.including(model, term)
        model = grown if space.allows(grown[None])[0] else model
    return model


def _summarise(states: Array, odds: Array) -> ChainSummary:
    """Average conditional probabilities, which are steadier than the indicators and are never exactly 0 or 1."""
    chance = special.expit(odds.astype(float))
    by_chain = np.array([special.logsumexp(special.log_expit(sign * odds.astype(float)), axis=0) for sign in (-1, 1)])
    sides = special.logsumexp(by_chain, axis=1)
    relative = np.exp(by_chain - np.where(sides > -np.inf, sides, 0)[:, None]) * CHAINS
    log_error = np.where(
        (sides > -np.inf).all(axis=0), (relative[1] - relative[0]).std(axis=0, ddof=1) / np.sqrt(CHAINS), 1.0
    )
    error = chance.mean(axis=0).std(axis=0, ddof=1) / np.sqrt(CHAINS)
    # A term that heredity or the cap often blocks gets its probability from a few visits, and one may be missing.
    blocked = np.mean(odds == -np.inf, axis=(0, 1))
    error = np.hypot(error, blocked * _RARE_VISIT / (len(odds) * CHAINS))
    half = len(chance) // 2
    means = np.concatenate([chance[:half].mean(axis=0), chance[half:].mean(axis=0)])
    within = np.maximum(np.mean(means * (1 - means), axis=0), 0.01)  # a term that is all but certain cannot fail
    r_hat = float(np.sqrt(1 + np.max(means.var(axis=0, ddof=1) / within)))
    matched = np.full(odds.shape[2], np.nan)
    for term, seen in enumerate(odds.reshape(-1, odds.shape[2]).T):
        if len(free := seen[np.isfinite(seen)].astype(float)):
            matched[term] = special.logsumexp(special.log_expit(free)) - special.logsumexp(special.log_expit(-free))
    return ChainSummary(states, sides - np.log(len(odds) * CHAINS), error, log_error, r_hat, matched)

"""Which subsets of terms count as models, and how probable each is beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.errors import EvidenceError, nearest, one_of, whole_number
from evidence.formulas.formula import Term, label, position_of
from evidence.reporting import selection_messages as say
from evidence.selection.model_priors import Bernoulli, BetaBinomial, ModelPrior

MOST_ENUMERATED = 1_100_000
MOST_TERMS = 300


def heredity(terms: Sequence[Term]) -> Array:
    """Mark, in row i, the terms that term i holds."""
    sets = list(map(set, terms))
    return np.array([[inner < outer for inner in sets] for outer in sets])


@dataclass(frozen=True, eq=False)
class Space:
    """A model is a row of booleans, one a term. It holds an interaction only with the terms inside it."""

    labels: tuple[str, ...]
    needs: Array  # needs[i, j]: term i may enter only with term j
    forced: Array
    cap: int
    prior: ModelPrior

    @classmethod
    def of(cls, terms: Sequence[Term], always: Sequence[str], max_terms: int | None, prior: object) -> "Space":
        """Check a user's arguments."""
        if not 0 < len(terms) <= MOST_TERMS:
            raise EvidenceError(f"The formula has {len(terms)} terms; select needs from 1 to {MOST_TERMS}.")
        labels = tuple(map(label, terms))
        needs = heredity(terms)
        forced = np.zeros(len(terms), bool)
        for name in always:
            if (index := position_of(str(name), terms)) is None:
                hint = nearest(str(name), labels)
                raise EvidenceError(f"{str(name)!r} is to be forced in, but is no term of the formula.{hint}")
            forced |= needs[index] | (np.arange(len(terms)) == index)
        cap = len(terms) if max_terms is None else whole_number("max_terms", max_terms, minimum=max(1, forced.sum()))
        if not isinstance(prior, ModelPrior):
            name = one_of("model_prior", prior, ("uniform", "bernoulli", "beta-binomial"))
            prior = BetaBinomial() if name == "beta-binomial" else Bernoulli(0.5)
        return cls(labels, needs, forced, min(cap, len(terms)), prior)

    @property
    def note(self) -> str:
        """The prior over models in words."""
        stated = "uniform" if self.prior == Bernoulli(0.5) else str(self.prior)
        return say.model_prior(stated, *self._limits)

    @property
    def prose(self) -> str:
        """The same for a report's methods."""
        return say.model_prior_in_prose(self.prior._prose(), *self._limits)

    @property
    def _limits(self) -> tuple[list[str], int | None, bool]:
        cap = self.cap if self.cap < len(self.labels) else None
        return np.array(self.labels)[self.forced].tolist(), cap, bool(self.needs.any())

    def allows(self, models: Array) -> Array:
        """Mark the rows that are models of this space."""
        allowed = (models.sum(axis=1) <= self.cap) & models[:, self.forced].all(axis=1)
        return allowed & ~((models @ self.needs) & ~models).any(axis=1) if self.needs.any() else allowed

    def log_prior(self, models: Array) -> Array:
        """Return log prior probabilities up to a constant. Forced terms do not count towards the size."""
        return self._by_size[models.sum(axis=1) - np.count_nonzero(self.forced)]

    def enumerate(self) -> Array | None:
        """Return every model, with neighbours sharing their first terms; or None if there are too many."""
        free, sizes = int(np.sum(~self.forced & ~self.needs.any(axis=1))), np.arange(self.cap - self.forced.sum() + 1)
        if special.comb(free, sizes).sum() > MOST_ENUMERATED:
            return None
        models = self.forced[None].copy()
        for term in sorted(np.flatnonzero(~self.forced), key=lambda term: self.needs[term].sum()):
            room = (models.sum(axis=1) < self.cap) & models[:, self.needs[term]].all(axis=1)
            if len(models) + room.sum() > MOST_ENUMERATED:
                return None
            models = np.repeat(models, 1 + room, axis=0)
            models[(np.cumsum(1 + room) - 1)[room], term] = True
        return models

    def prior_inclusion(self) -> Array:
        """Return each term's prior probability, in a space without interactions."""
        free, sizes = int(np.sum(~self.forced)), np.arange(self.cap - self.forced.sum() + 1)
        share = special.softmax(self._by_size[sizes] - special.betaln(sizes + 1, free - sizes + 1))
        return np.where(self.forced, 1.0, share @ sizes / max(free, 1))

    @property
    def restricted(self) -> Array:
        """Mark the free terms that some model can neither gain nor lose alone."""
        return ~self.forced & (self.needs.any(axis=0) | self.needs.any(axis=1) | (self.cap < len(self.labels)))

    def learned_log_odds(self, prior: Array, posterior: Array) -> Array:
        """Return roughly what each term's log odds gain from how many of the others are in, by these probabilities."""
        steps, free = np.diff(self._by_size), ~self.forced
        if not len(steps):
            return np.zeros(len(free))
        before, after = (np.interp(p[free].sum() - p, np.arange(len(steps)), steps) for p in (prior, posterior))
        return after - before

    def matched_prior_log_odds(self) -> float:
        """Return those of a term over its matched models, in a space without interactions."""
        others, sizes = int(np.sum(~self.forced)) - 1, np.arange(self.cap - self.forced.sum())
        if not len(sizes):
            return np.nan
        ways = -special.betaln(sizes + 1, others - sizes + 1)
        return float(
            special.logsumexp(ways + self._by_size[sizes + 1]) - special.logsumexp(ways + self._by_size[sizes])
        )

    def neighbours(self, model: Array) -> Array:
        """Return the models with one term more or less, taking along the terms that heredity ties to it."""
        grown = model | self.needs | np.eye(len(model), dtype=bool)
        shrunk = model & ~self.needs.T & ~np.eye(len(model), dtype=bool)
        moves = np.where(model[:, None], shrunk, grown)
        return moves[self.allows(moves)]

    def including(self, model: Array, term: int) -> Array:
        """Return `model` with a term and all that it needs. The cap may forbid the result."""
        return model | self.needs[term] | (np.arange(len(model)) == term)

    @cached_property
    def _by_size(self) -> Array:
        return self.prior._by_size(int(np.sum(~self.forced)))

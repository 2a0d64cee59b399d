"""How each term becomes columns of a design matrix, so that neither units nor labels matter."""

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import linalg

from evidence._types import Array
from evidence.errors import EvidenceError, nearest
from evidence.files.columns import plain_level
from evidence.formulas.formula import Term, label

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class FactorCoding:
    """A factor's coded columns are ``(raw - centre) @ weights``. A category's raw columns are indicators."""

    name: str
    levels: pd.Index | None
    centre: Array
    weights: Array
    reference: int = 0  # the level against which the others are shown

    @classmethod
    def fit(
        cls,
        name: str,
        values: pd.Series | Array,
        *,
        reduced: bool,
        centred: bool,
        standardize: bool,
        times: Array | None,
    ) -> "FactorCoding":
        """Learn the coding. `reduced` says that the model holds the term without this factor."""
        if isinstance(values, pd.Series):
            k = len(values.cat.categories)
            share = np.bincount(values.cat.codes, times, k) / (len(values) if times is None else times.sum())
            # Any orthonormal contrasts give the same spherical prior over the levels.
            weights = linalg.helmert(k).T if reduced else np.eye(k)
            return cls(name, values.cat.categories, share * (reduced and standardize and centred), weights)
        if not standardize:
            return cls(name, None, np.zeros(values.shape[1]), np.eye(values.shape[1]))
        size = np.abs(values).max(axis=0)  # squares of very large or small units would leave the floats
        centre = np.average(values, axis=0, weights=times)
        shrunk = (values - centre) / np.where(size > 0, size, 1)
        spread = size * np.sqrt(np.average(shrunk * shrunk, axis=0, weights=times))
        if (spread <= 1e-14 * size).any():
            raise EvidenceError(f"{name!r} is constant in the rows used. Leave it out.")
        return cls(name, None, centre * (reduced and centred), np.diag(1 / spread))

    @property
    def level_names(self) -> list[str]:
        """The levels as text; none for a number."""
        return [] if self.levels is None else [str(plain_level(level)) for level in self.levels]

    @property
    def raw_labels(self) -> list[str]:
        """The names of the raw columns."""
        name = label((self.name,))
        if self.levels is not None:
            return [f"{name}[{level}]" for level in self.level_names]
        return [name] if len(self.centre) == 1 else [f"{name}[{i + 1}]" for i in range(len(self.centre))]

    def columns(self, values: pd.Series | Array) -> Array:
        """Return the coded columns."""
        wanted = 2 if self.levels is None else 1
        if np.ndim(values) != wanted or (self.levels is None and values.shape[1] != len(self.centre)):
            raise EvidenceError(f"{self.name} does not give the columns that it gave in the fit.")
        if self.levels is None:
            return (values - self.centre) @ self.weights
        return (self.weights - self.centre @ self.weights)[self.codes(values)]

    def codes(self, values: pd.Series | Array) -> Array:
        """Return the place of each value among a category's levels."""
        assert self.levels is not None
        known = self.levels.astype(str) if self.levels.dtype.kind not in "biuf" else self.levels
        found = pd.Series(values).astype("category").cat
        if not known.is_unique:
            raise EvidenceError(f"Two levels of {self.name!r} are spelled alike, so they cannot be told apart.")
        level = known.get_indexer(found.categories if known is self.levels else found.categories.astype(str))
        codes = level[found.codes]
        for row in np.flatnonzero(codes < 0):
            value = np.asarray(values, object)[row]
            raise EvidenceError(
                f"Column {self.name!r} has the level {value!r}, which the fit never saw.{nearest(value, known)}"
            )
        return codes


@dataclass(frozen=True, eq=False)
class TermCoding:
    """A term's columns are the products of its factors' columns, less `centre`, over `scale`."""

    term: Term
    factors: tuple[FactorCoding, ...]
    centre: Array
    scale: float

    @classmethod
    def fit(
        cls,
        term: Term,
        values: dict[str, pd.Series | Array],
        present: set[frozenset[str]],
        standardize: bool,
        times: Array | None,
        plain: bool,
        centred: bool = True,
    ) -> "TermCoding":
        """Learn the coding. `present` holds every term of the model, with the empty one for an intercept."""
        factors = []
        for name in term:
            margin = frozenset(term) - {name}
            # The paper centres its predictors although it has no intercept.
            reduced = margin in present or (not margin and not isinstance(values[name], pd.Series))
            scaled = not isinstance(values[name], pd.Series) if plain else standardize
            factors.append(
                FactorCoding.fit(name, values[name], reduced=reduced, centred=centred, standardize=scaled, times=times)
            )
        width = math.prod(factor.weights.shape[1] for factor in factors)
        coding = cls(term, tuple(factors), np.zeros(width), 1.0)
        if plain or not standardize or (len(term) == 1 and (factors[0].levels is None or frozenset() not in present)):
            return coding
        columns = coding.columns(values)
        centre = np.average(columns, axis=0, weights=times) * (centred and frozenset() in present)
        # One scale for all of a term's columns keeps the prior spherical.
        squares = (columns - centre) ** 2
        scale = float(np.sqrt(np.mean(squares if times is None else times @ squares / times.sum())))
        if scale < 1e-12:
            raise EvidenceError(f"The term {label(term)!r} is constant in the rows used. Leave it out.")
        return cls(term, tuple(factors), centre, scale)

    @property
    def categorical(self) -> bool:
        """Whether a factor is a category."""
        return any(factor.levels is not None for factor in self.factors)

    @property
    def sign(self) -> int:
        """-1 if its columns fall from the first of two levels to the second, as a Helmert contrast does."""
        pairs = [factor for factor in self.factors if factor.weights.shape == (2, 1)]
        return math.prod(1 if factor.weights[1, 0] > factor.weights[0, 0] else -1 for factor in pairs)

    @property
    def names(self) -> list[str]:
        """The names of the coded columns."""
        name, width = label(self.term), len(self.centre)
        return [name] if width == 1 else [f"{name}[c{i + 1}]" for i in range(width)]

    def columns(self, values: dict[str, pd.Series | Array]) -> Array:
        """Return the coded columns."""
        parts = [factor.columns(values[factor.name]) for factor in self.factors]
        product = reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), parts)
        return (product - self.centre) / self.scale

    @property
    def n_raw(self) -> int:
        """How many products `in_raw_units` goes through."""
        return math.prod(len(factor.centre) + bool(factor.centre.any()) for factor in self.factors)

    def in_raw_units(self) -> dict[tuple[str, ...], Array]:
        """Write the coded columns as sums of products of raw columns. The empty product is the intercept."""
        options = []
        for factor in self.factors:
            parts: list[tuple[str | None, Array]] = list(zip(factor.raw_labels, factor.weights, strict=True))
            # A factor that is not centred has no constant part. Going through it would double the work for nothing.
            if factor.centre.any():
                parts.insert(0, (None, -factor.centre @ factor.weights))
            options.append(parts)
        expansion: dict[tuple[str, ...], Array] = {(): -self.centre / self.scale} if self.centre.any() else {}
        for choice in itertools.product(*options):
            names = tuple(name for name, _ in choice if name is not None)
            weights = reduce(np.kron, [row for _, row in choice]) - (0 if names else self.centre)
            if weights.any():
                expansion[names] = weights / self.scale
            elif not names:
                expansion.pop(names, None)
        return expansion

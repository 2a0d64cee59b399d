"""Draws of a regression's coefficients, read on a grid of its predictors."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.formulas.formula import Term, label
from evidence.regression.effects.grid import Grid
from evidence.regression.families.family import Family


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A term's effects as rows on the design's columns."""

    names: list[str]
    rows: Array
    spread: float  # the product of its numbers' standard deviations


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that turns draws of the coded coefficients into effects."""

    grid: Grid
    kind: type[Family]
    classes: tuple[Any, ...]
    success: str | None

    @cached_property
    def n_coefficients(self) -> int:
        """How many of a draw's first entries are coefficients."""
        return int(self.kind.widths(self.grid.design.owner, len(self.classes)).sum())

    def predictors(self, draws: Array, rows: Array, *, mean: bool = False) -> Array:
        """Return the linear predictor by class, draw and row of the design. Only a multinomial has several classes.

        The `mean` stands as a single draw.
        """
        flat = rows.reshape(-1, rows.shape[-1])
        used = np.flatnonzero(flat.any(axis=0))
        coded = self.kind.predictors(draws[:, : self.n_coefficients], flat.shape[1], self.classes)
        parts = [values[:, used].mean(axis=0)[None] if mean else values[:, used] for values in coded.values()]
        found = np.array([part @ flat[:, used].T for part in parts])
        return found.reshape(*found.shape[:2], *rows.shape[:-1])

    def against_the_first_class(self, draws: Array, rows: Array, names: list[str]) -> tuple[list[str], Array]:
        """Return names and columns of draws: for each row, and in a multinomial for each class but the first."""
        values = self.predictors(draws, rows)
        if len(values) == 1:
            return names, values[0]
        named = [f"{name} ({other} vs {self.classes[0]})" for name in names for other in self.classes[1:]]
        return named, np.moveaxis(values[1:] - values[0], 0, 2).reshape(len(draws), -1)

    def contrasts(self, term: Term) -> Contrasts | None:
        """Return a term's effects, per unit and of each level against the reference. A curve has none."""
        if self.grid.curved.intersection(term):
            return None
        coding = self.grid.design.codings[self.grid.design.formula.terms.index(term)]
        settings, changes, names = [], [], []
        for factor in coding.factors:
            name, raw, levels = label((factor.name,)), np.eye(len(factor.centre)), factor.level_names
            if not levels:
                names.append([name])
            elif factor.weights.shape[1] == len(levels):  # the model lacks the term without it, so no level is a base
                names.append([f"{name}[{level}]" for level in levels])
            else:
                raw, base = (
                    np.delete(raw - raw[factor.reference], factor.reference, axis=0),
                    levels.pop(factor.reference),
                )
                names.append([f"{name}[{level} vs {base}]" for level in levels])
            settings.append({factor.name: raw})
            if not factor.level_names or len(raw) < len(factor.centre):
                changes.append(factor.name)
        rows = self.grid.rows(settings, changes)
        spread = math.prod(self.grid.sd.get(name, 1.0) for name in term)
        return Contrasts(list(map(":".join, itertools.product(*names))), rows.reshape(-1, rows.shape[-1]), spread)

    @cached_property
    def averaged_otherwise(self) -> "Fitted":
        """The same with levels weighted by their rows if they were weighted equally, and the reverse."""
        return replace(self, grid=replace(self.grid, typical=self.grid.typical | self.grid.otherwise))

    def baseline(self) -> Array:
        """Return the design's row at the reference levels and the typical numbers."""
        categories = [factor for factor in self.grid.design.factor_codings.values() if factor.levels is not None]
        levels = {f.name: np.eye(len(f.centre))[[f.reference]] for f in categories}
        return self.grid.rows([levels]) if levels else self.grid.typical_row[None]


def round_step(spread: float) -> float:
    """Return a power of ten near a standard deviation. Those that an indicator can have give 1."""
    return 1.0 if 0.15 <= spread <= 1 or not 1e-300 < spread < 1e300 else 10.0 ** round(math.log10(spread) - 0.2)

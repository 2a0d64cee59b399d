"""How conclusions move with the scale of the coefficients' prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError, positive_number
from evidence.reporting import sensitivities
from evidence.reporting.view import Tabulated, View

# The default scales, over the analysis's own. A wide prior is the likelier to mislead, so look further below it.
_WIDE = 2
_AROUND_A_WIDE_PRIOR, _AROUND_A_NARROW_PRIOR = (1 / 16, 1 / 4, 1 / 2, 1, 2), (1 / 4, 1 / 2, 1, 2, 4)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sensitivity(Tabulated):
    """Results across scales of the prior.

    Attributes
    ----------
    table : DataFrame
        One row for each ``scale`` and ``model`` (or ``term``): ``log_bf``, its ``std_error``, ``probability``,
        ``probability_error`` and ``reliable``.
    scale : float
        The scale of the analysis itself. For a g-prior it is the square root of g / n.
    reference : str or None
        The model that the Bayes factors are against; None if they are those of including a term.
    warnings : tuple of str
        What the checks found at each scale.
    """

    table: pd.DataFrame
    scale: float
    reference: str | None
    warnings: tuple[str, ...]

    @property
    def changes(self) -> bool:
        """Whether the most probable model, or for a selection the median probability model, depends on the scale."""
        return len(self._chosen().drop_duplicates()) > 1

    def _chosen(self) -> pd.DataFrame:
        probability = self._wide("probability")
        return probability >= 0.5 if self.reference is None else probability.eq(probability.max(axis=1), axis=0)

    def _wide(self, column: str) -> pd.DataFrame:
        name = self.table.columns[1]
        return self.table.pivot(index="scale", columns=name, values=column)[self.table[name].unique()]

    def _view(self) -> View:
        return sensitivities.view(self)


def across_scales(
    own: float,
    scales: Sequence[float] | None,
    reference: str | None,
    at: Callable[[float], tuple[pd.DataFrame, Sequence[str]]],
) -> Sensitivity:
    """Gather the rows and warnings that `at` gives for each scale over `own`, the scale of the analysis."""
    if scales is None:
        scales = [own * factor for factor in (_AROUND_A_WIDE_PRIOR if own > _WIDE else _AROUND_A_NARROW_PRIOR)]
    if np.ndim(scales) != 1 or not len(scales):
        raise EvidenceError(f"scales must be a list of positive numbers, not {scales!r}.")
    parts, warnings = [], []
    for scale in sorted({positive_number("scales", scale) for scale in scales}):
        rows, found = at(scale / own)
        parts.append(rows.reset_index())
        parts[-1].insert(0, "scale", scale)
        warnings += [sensitivities.at_scale(scale, warning) for warning in found]
    return Sensitivity(
        table=pd.concat(parts, ignore_index=True), scale=own, reference=reference, warnings=tuple(warnings)
    )

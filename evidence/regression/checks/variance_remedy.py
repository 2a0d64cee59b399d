"""The warning on unequal variances, with the weights that would mend them as an expression to pass."""

import itertools
from collections.abc import Sequence

import numpy as np

from evidence._types import Array
from evidence.assumptions.spread import Split
from evidence.errors import EvidenceError
from evidence.formulas.formula import written
from evidence.regression import weights
from evidence.regression.source import Source
from evidence.reporting import doubts
from evidence.reporting.doubts import Doubt

_MOST_LISTED = 36  # levels or cells


def along(source: Source | None, factors: Sequence[str], split: Split, sds: Array, log_helps: bool) -> Doubt:
    """Say where the spread differs. The split is by these factors, or with none by the fitted mean."""
    high, low, name = int(sds.argmax()), int(sds.argmin()), ", ".join(factors) or "the fitted mean"
    where = f"at {'high' if high > low else 'low'} values of {name} as at {'low' if high > low else 'high'} ones"
    if split.places is None and source is not None:
        levels = (source.design.factor_codings[factor].level_names for factor in factors)
        cells = list(map(", ".join, itertools.product(*levels)))
        where = f"where {name} is {cells[high]} as where it is {cells[low]}"
    remedies = []
    if source is not None and factors and (code := _expression(source, factors, split, sds)):
        code = code if source.var_weights is None else f"{source.var_weights} * {code}"
        remedies.append(f"Use var_weights={code!r} (--var-weights)")
    if source is not None and log_helps:
        remedies.append(f"Since it grows with the mean, analyse log({written((source.design.formula.response,))})")
    remedy = ". Or: ".join(remedies) or "Weight each row by one over its class's variance, with var_weights or WLS"
    return doubts.unequal_variances(where, float(sds.max() / sds.min()), remedy)


def _expression(source: Source, factors: Sequence[str], split: Split, sds: Array) -> str:
    found = [float(f"{sd**-2:.2g}") for sd in sds]
    if split.places is not None:
        variable = written((factors[0],))
        if source.values(factors[0]).shape[1] > 1:
            return ""
        return f"np.interp({variable}, {[float(f'{place:.6g}') for place in split.places]}, {found})"
    if len(sds) > _MOST_LISTED:
        return ""
    # The column itself, since C() spells whole numbers otherwise within a longer expression.
    names = [(source.column_of(name) or name) if name.startswith("C(") else name for name in factors]
    key = " + '/' + ".join(f"{written((name,))}.astype(str)" for name in names)
    try:  # the levels are spelled as the expression itself will spell them
        keys = np.asarray(weights.computed(key, source.table))
    except EvidenceError:
        return ""
    codes, rows = np.unique(split.codes, return_index=True)
    if len(split.codes) != len(keys):  # the rows were repeated by their frequencies
        rows = np.searchsorted(np.cumsum(source.times), rows, side="right")
    by_level = {str(keys[row]): found[code] for code, row in zip(codes, rows, strict=True)}
    return f"({key}).map({by_level})" if len(factors) > 1 else f"{key}.map({by_level})"

"""A Bambi model's parameters as its `fit` reports them.

Its PyMC model has an intercept for centred predictors, and group effects divided by their scale.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.models.adapters.named_variables import columns_of
from evidence.models.adapters.pymc.graphs import ancestors
from evidence.models.adapters.pymc.programs import Program
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.models.observations import Rows
from evidence.reporting import density_messages as say

_OFFSET = "_offset"


def as_reported(joint: Joint, bambi: Any) -> Joint:
    """Give the joint of Bambi's PyMC model the names and values of Bambi's fit. Its coordinates stay."""
    assert joint.centre is not None
    model, own = bambi.backend.model, joint.layout
    effects = _effects(model)
    scaled, centring = columns_of(own, effects), _centring(bambi, own)
    graphs = [model[effects[name]] for name in own.shapes if name in effects]
    program = Program(model.free_RVs, graphs, own, joint.to_values(joint.centre[None])[0])

    def scales(values: Array) -> Array:
        unit = values.copy()
        unit[:, scaled] = 1
        return program(unit) if graphs else unit[:, scaled]

    def to_values(x: Array) -> Array:
        values = joint.to_values(x)
        values[:, scaled] *= scales(values)
        for intercept, slopes, means in centring:
            values[:, intercept] -= np.einsum("p,npk->nk", means, values[:, slopes])
        return values

    def from_values(reported: Array) -> Array:
        values = np.array(reported, float)
        for intercept, slopes, means in centring:
            values[:, intercept] += np.einsum("p,npk->nk", means, values[:, slopes])
        values[:, scaled] /= scales(values)
        return joint.from_values(values)

    layout = Layout(
        {effects.get(name, name): shape for name, shape in own.shapes.items()},
        {effects.get(name, name): dims for name, dims in own.dims.items()},
        own.coords,
    )
    likelihood = joint.log_likelihood
    return replace(
        joint,
        layout=layout,
        rows=partial(_rows, joint.rows, bambi.data, _complete(bambi)),
        to_values=to_values,
        from_values=from_values,
        by_value=(None, Call(lambda v: likelihood(from_values(v)).values, likelihood.label, True, layout.describe)),
        notes=(*joint.notes, say.BAMBI_PRIORS) if bambi.auto_scale else joint.notes,
    )


def _complete(bambi: Any) -> Array:
    """Mark the rows that have a value in every column of the formulas."""
    from formulae import model_description

    used = {name for text in bambi.formula.get_all_formulas() for name in model_description(text).var_names}
    return bambi.data[[name for name in bambi.data.columns if name in used]].notna().all(axis=1).to_numpy()


def _rows(observed: Callable[[], Rows | None], table: pd.DataFrame, keep: Array) -> Rows | None:
    """Add the table's rows to the responses, which alone could agree by chance."""
    rows = observed()
    return rows.in_table(table.index, dict(table.items()), keep) if rows and rows.used == keep.sum() else rows


def _effects(model: Any) -> dict[str, str]:
    """Return the name of the group effect behind each offset."""
    offsets = {rv for rv in model.free_RVs if rv.name.endswith(_OFFSET)}
    names = {rv: rv.name.removesuffix(_OFFSET) for rv in offsets}
    return {
        rv.name: name
        for rv, name in names.items()
        if name in model.named_vars and offsets.intersection(ancestors([model[name]])) == {rv}
    }


def _centring(bambi: Any, layout: Layout) -> list[tuple[Array, Array, Array]]:
    """Return, for each centred intercept, its columns, those of its slopes, and the predictors' means."""
    from bambi.utils import get_aliased_name

    found = []
    for part in bambi.backend.distributional_components.values() if bambi.center_predictors else ():
        terms = [part.component.intercept_term, *part.component.common_terms.values()]
        if terms[0] is None or len(terms) == 1:
            continue
        intercept, *slopes = (columns_of(layout, [get_aliased_name(term)]) for term in terms)
        means = np.asarray(part.design_matrix_without_intercept, float).mean(axis=0)
        found.append((intercept, np.concatenate(slopes).reshape(len(means), len(intercept)), means))
    return found

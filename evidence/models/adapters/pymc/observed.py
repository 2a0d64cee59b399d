"""The data that a PyMC model observes."""

from typing import Any

from pytensor.graph.basic import Constant

from evidence.models.adapters.pymc.constants import evaluated, name_of
from evidence.models.adapters.pymc.programs import without_compiler
from evidence.models.observations import Rows

_CATEGORIES = {"Bernoulli", "Categorical"}


def rows(model: Any) -> Rows | None:
    """Describe the data as they are now, which `pm.set_data` may have changed."""
    data = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    with without_compiler():
        values = [part.data if isinstance(part, Constant) else evaluated(part) for part in data]
    kinds = {name_of(getattr(rv.owner.op, "core_op", rv.owner.op)) for rv in model.observed_RVs}
    return Rows.observed(values, categorical=kinds <= _CATEGORIES)

"""The data that a NumPyro model observes."""

from collections.abc import Collection
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

from evidence.models.adapters.numpyro.programs import Program
from evidence.models.adapters.numpyro.sites import WRAPPERS, Bound, Site, innermost
from evidence.models.layout import Layout
from evidence.models.observations import Rows

_CATEGORIES = (dist.BernoulliLogits, dist.BernoulliProbs, dist.CategoricalLogits, dist.CategoricalProbs)


def counted(site: Site) -> Any:
    """Return a site's values as its density counts them: repeated over its plates, and NaN where they are masked."""
    fn, masks = site["fn"], []
    while type(fn) in WRAPPERS:
        masks += [(fn._mask, len(fn.event_shape))] if type(fn) is dist.MaskedDistribution else []
        fn = fn.base_dist
    is_traced = any(isinstance(part, jax.core.Tracer) for part in (site["value"], *(mask for mask, _ in masks)))
    xp: Any = jnp if is_traced else np
    values = xp.asarray(site["value"], float)
    values = xp.broadcast_to(values, np.broadcast_shapes(values.shape, site["fn"].shape()))
    for mask, event_axes in masks:
        values = xp.where(xp.reshape(mask, np.shape(mask) + (1,) * event_axes), values, np.nan)
    return values.ravel()


def is_categorical(site: Site) -> bool:
    """Whether a site's values are only the codes of classes."""
    return isinstance(innermost(site["fn"]), _CATEGORIES)


def rows(model: Bound, coordinates: Layout, data: dict[str, Any], *, categorical: bool) -> Rows | None:
    """Describe the `data` of each site. Where that is None, they come out of a loop or depend on the parameters."""
    known = [values for values in data.values() if values is not None]
    if pending := [name for name, values in data.items() if values is None]:
        program = Program(partial(_at, model, coordinates, pending), coordinates.size, rare=True)
        first, second = program(np.sin(np.outer([1, 2], np.arange(1, coordinates.size + 1))))
        if not np.any(first == second):  # residuals stand in for the data
            return None
        known.append(first[first == second])  # the others are imputed
    return Rows.observed([values[~np.isnan(values)] for values in known], categorical=categorical)


def _at(model: Bound, coordinates: Layout, names: Collection[str], x: Any) -> Any:
    sites = model.at(coordinates.split(x))
    return jnp.concatenate([counted(sites[name]) for name in names])

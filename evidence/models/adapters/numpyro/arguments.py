"""Whether a distribution's arguments are ones that NumPyro accepts. Inside compiled code it does not look."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

_ROUNDING, _SYMMETRY = 1e-9, 1e-5
_NUMBERS = (int, float, np.generic, np.ndarray, jax.Array)
_PARTS = ("base_dist", "_mixing_distribution", "_component_distribution")


def impossible(fn: Any, mask: Any = True) -> Iterator[tuple[str, Any]]:
    """Yield a description of each argument's rule, and whether it is broken by more than rounding.

    What a `mask` leaves out may hold anything. If it is None, some unknown elements are left out.
    """
    if type(fn) is dist.MaskedDistribution:
        if fn._mask is not False:
            yield from impossible(fn.base_dist, fn._mask if mask is True else None)
        return
    for name, rule in fn.arg_constraints.items():
        given = vars(fn).get(name)
        if isinstance(given, _NUMBERS) and not dist.constraints.is_dependent(rule):
            xp: Any = jnp if isinstance(given, jax.core.Tracer) or isinstance(mask, jax.core.Tracer) else np
            # An infinite limit or logit is the end of a range, and means what it should.
            kept = _keeps(rule, xp.clip(xp.asarray(given, float), -1e300, 1e300), xp)
            broken = ~xp.any(kept) if mask is None else xp.any(~kept & xp.asarray(mask, bool))
            yield f"{name} of its {type(fn).__name__} must be {str(rule).removesuffix('()')}", broken
    same_rows = mask is True or type(fn) is dist.ExpandedDistribution
    for part in [*map(vars(fn).get, _PARTS), *vars(fn).get("_component_distributions", ())]:
        if isinstance(part, dist.Distribution):
            yield from impossible(part, mask if same_rows else None)


def _keeps(rule: Any, value: Any, xp: Any) -> Any:
    slack = _ROUNDING * (1 + xp.abs(value))
    if rule.event_dim == 0:
        return xp.asarray(rule(value) | rule(value + slack) | rule(value - slack))
    if rule.event_dim == 1 and value.ndim:  # cutpoints may have rounded to a tie
        return xp.asarray(rule(value) | rule(value + slack * np.arange(1, value.shape[-1] + 1)))
    if "definite" in str(rule).lower():  # its eigenvalues would cost more than the density, which is NaN without them
        size = xp.abs(value).max(axis=(-2, -1))
        return xp.abs(value - xp.swapaxes(value, -2, -1)).max(axis=(-2, -1)) <= _SYMMETRY * size
    return xp.asarray(rule(value))

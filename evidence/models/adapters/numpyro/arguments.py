"""Whether a distribution's arguments are ones that NumPyro accepts. Inside compiled code it does not look."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist

_ROUNDING = 1e-9
_PARTS = ("base_dist", "_mixing_distribution", "_component_distribution")


def impossible(fn: Any) -> Iterator[tuple[str, Any]]:
    """Yield a description of each argument's rule, and whether it is broken by more than rounding."""
    if type(fn) is dist.MaskedDistribution and fn._mask is not True:
        return  # what is masked may hold anything
    for name, rule in fn.arg_constraints.items():
        given = vars(fn).get(name)
        if given is None or dist.constraints.is_dependent(rule) or not _is_worth_a_check(given, rule):
            continue
        xp: Any = jnp if isinstance(given, jax.core.Tracer) else np
        # An infinite limit or logit is the end of a range, and means what it should.
        value = xp.clip(xp.asarray(given, float), -1e300, 1e300)
        slack = _ROUNDING * (1 + xp.abs(value))
        kept = rule(value)
        if rule.event_dim == 0:
            kept = kept | rule(value + slack) | rule(value - slack)
        elif rule.event_dim == 1 and value.ndim:  # cutpoints may have rounded to a tie
            kept = kept | rule(value + slack * np.arange(1, value.shape[-1] + 1))
        yield f"{name} of its {type(fn).__name__} must be {str(rule).removesuffix('()')}", ~xp.all(kept)
    parts = [vars(fn).get(name) for name in _PARTS]
    for part in [*parts, *vars(fn).get("_component_distributions", ())]:
        if isinstance(part, dist.Distribution):
            yield from impossible(part)


def _is_worth_a_check(given: Any, rule: Any) -> bool:
    """Pass over a covariance that varies: its eigenvalues would cost more than the density, which NaN marks."""
    if isinstance(given, jax.core.Tracer):
        return "definite" not in str(rule).lower()
    return isinstance(given, int | float | np.generic | np.ndarray | jax.Array)

"""The estimators' view of a mixed model. Effects are integrated out wherever that is exact."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities, OwnMaps
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.numerics.optimise import Peak
from evidence.regression.families.family import TakesGroups
from evidence.regression.fitting import smooth_joint
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.fitting.newton import climb
from evidence.regression.linear_model import Regression
from evidence.regression.mixed import quadrature, variance_fit
from evidence.regression.mixed.all_effects import AllEffects
from evidence.regression.mixed.working_model import WorkingFit

_PINNED = 0.1  # the sd of a log dispersion; below this, its shelf lies 12 or more under the peak


def joint(regression: Regression, fit: Callable[[], WorkingFit]) -> Joint:
    """Return the model over its variances; or over all but one effect a group; or else over everything."""
    family = regression.family
    if not isinstance(family, TakesGroups):
        return _over_variances(regression, fit())
    if quadrature.applies(regression) and (found := _over_one_effect(fit())):
        return found
    model = AllEffects(regression, family)
    abilities = Abilities(
        value_and_gradient=model.value_and_gradient, gradient=lambda z: model.value_and_gradient(z[None])[1][0]
    )
    return _with_values(
        regression, np.zeros(model.dim), model.log_prior, model.log_likelihood, model.to_values, abilities
    )


def _over_one_effect(fit: WorkingFit) -> Joint | None:
    """Return the model with its effects integrated out, unless the data leave a dispersion in doubt.

    Its log then has a long shelf towards zero. The ready maps tabulate only the sd's, and without them a search costs
    more than sampling every effect.
    """
    likelihood = quadrature.likelihood(fit)
    posterior = LogPosterior(fit.model.regression, likelihood)
    if len(fit.own) and not np.linalg.pinv(climb(posterior).parabola.information)[-2, -2] < _PINNED**2:
        return None

    def finer(z: Array) -> Array:
        return likelihood.finer_values(posterior.coordinates.to_values(z)[:, : len(likelihood.start)])

    model = smooth_joint.joint(posterior)
    return replace(model, abilities=replace(model.abilities, finer_log_likelihood=finer))


def _over_variances(regression: Regression, fit: WorkingFit) -> Joint:
    model = fit.model

    def climbed(start: Array | None) -> Peak:
        return fit.peak if start is None else variance_fit.climb(model, start)

    own = OwnMaps(model.start, climbed, partial(variance_fit.slice_maps, model), log_density=model)

    def to_values(coordinates: Array) -> Array:
        # The coefficients are drawn given the variances. The points' last digits seed that, so rng= decides it.
        seed = np.bitwise_xor.reduce(np.ascontiguousarray(coordinates).view(np.uint64), axis=None, initial=0)
        values = model.parameters(coordinates, np.random.default_rng(seed))
        return np.hstack([values, np.exp(coordinates[:, -1:])]) if regression.learns_scale else values

    return _with_values(
        regression, model.start, model.log_prior, model.log_likelihood, to_values, Abilities(own_maps=own)
    )


def _with_values(
    regression: Regression,
    centre: Array,
    log_prior: Batched,
    log_likelihood: Batched,
    to_values: Batched,
    abilities: Abilities,
) -> Joint:
    def refuse(values: Array) -> NoReturn:
        raise EvidenceError("This model's parameters do not fix its effects, so it takes neither points nor draws=.")

    model = regression.joint_from(
        regression.parameter_names, np.full(len(centre), -np.inf), log_prior, log_likelihood, abilities
    )

    def describe(z: Array) -> str:
        return model.layout.describe(to_values(z[None])[0])

    return replace(
        model,
        log_prior=Call(log_prior, "log_prior", True, describe),
        log_likelihood=Call(log_likelihood, "log_likelihood", True, describe),
        by_value=(None, Call(refuse, "log_likelihood", True, model.layout.describe)),
        to_values=to_values,
        from_values=refuse,
        centre=centre,
    )

"""The estimators' view of a smooth regression."""

from dataclasses import replace
from functools import partial

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.joint import Joint
from evidence.regression import learned_scale
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.fitting.scales import own_maps

_CELLS = 2**16  # rows times points, in a batch of gradients


def joint(posterior: LogPosterior) -> Joint:
    """Return the model, with maps of its own unless a heavy-tailed prior may give it several modes."""
    regression, coordinates, slopes = posterior.regression, posterior.coordinates, posterior.left_out
    size, scale = coordinates.size + coordinates.own, regression.prior_scale
    step = max(2, _CELLS // (len(regression.x) * max(1, len(regression.family.response.classes))))
    if not size:
        raise EvidenceError("The model has no coefficient. Keep the intercept, or add a term.")

    def log_prior(points: Array) -> Array:
        if not len(slopes):
            return posterior.log_prior(points)
        of_slopes = learned_scale.log_prior_of_slopes(points[:, slopes], points[:, -1])
        return posterior.log_prior(points) + of_slopes + learned_scale.log_half_normal(points[:, -1], scale)

    def log_likelihood(points: Array) -> Array:
        return posterior.likelihood.values(points[:, :size])

    centre = np.append(posterior.likelihood.start, scale) if len(slopes) else posterior.likelihood.start
    model = coordinates.joint(regression, log_prior, log_likelihood, Abilities(), centre)

    def gradients(z: Array) -> Array:
        centred, tau = coordinates.split(z)
        found = np.concatenate([posterior.gradients(part) for part in np.array_split(centred, 1 + len(z) // step)])
        if not len(slopes):
            return found
        by_scale = np.sum(found[:, slopes] * centred[:, slopes], axis=1) + 1 - (tau / scale) ** 2
        found[:, slopes] = tau[:, None] * found[:, slopes] - z[:, slopes]
        return np.column_stack([found, by_scale])

    def value_and_gradient(z: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return model.log_prior(z).values + model.log_likelihood(z).values, gradients(z)

    abilities = replace(
        model.abilities,
        gradient=lambda z: gradients(z[None])[0],
        value_and_gradient=value_and_gradient,
        own_maps=own_maps(posterior) if regression.coefficient_prior.is_normal else None,
    )
    drawable = not regression.prior._flat_intercept
    return replace(model, abilities=abilities, sample_prior=partial(_sample_prior, posterior) if drawable else None)


def _sample_prior(posterior: LogPosterior, n: int, rng: np.random.Generator) -> Array:
    coordinates, learned = posterior.coordinates, bool(len(posterior.left_out))
    own = posterior.likelihood.own_prior.sample((n, coordinates.own), rng)
    positive = np.hstack([own, np.abs(rng.standard_normal((n, int(learned))))])
    points = np.hstack([posterior.regression.coefficient_prior.sample(n, rng), positive])
    points[:, : coordinates.ordered].sort(axis=1)
    if learned:
        points[:, -1] *= posterior.regression.prior_scale
        points[:, posterior.left_out] *= points[:, -1:]
    return coordinates.from_values(points)

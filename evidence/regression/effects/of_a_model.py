"""One regression as a user's model: its checks made, and its parameters ready to be read in the data's units."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from evidence._types import Array, Batched
from evidence.estimation.posterior import Posterior
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.model import Built
from evidence.regression.effects.account import account
from evidence.regression.effects.fitted import Fitted
from evidence.regression.effects.grid import Grid
from evidence.regression.effects.sample import sample
from evidence.regression.engine import Engine
from evidence.regression.linear_model import Regression
from evidence.regression.source import Source
from evidence.reporting.account import Account

_DRAWS = 8000


def built(regression: Regression, source: Source) -> Built:
    """Return the model that `glm` gives."""
    joint, seen = Engine(regression).checked_joint(source), regression.family.response
    grid = Grid.of(source.design, source)
    fitted = Fitted(grid, type(regression.family), seen.classes, seen.success)
    signs, units = np.ones((2, len(joint.layout.labels)))
    first = fitted.n_coefficients + len(regression.family.own)
    groups = slice(first, first + len(regression.groups.names))
    signs[: fitted.n_coefficients] = np.repeat(source.design.signs, regression.widths)
    if source.groups:
        signs[groups] = np.concatenate([coding.signs for coding in source.groups])
        units[groups] = np.concatenate([coding.units for coding in source.groups])
    assert joint.setting is not None
    described = sample(regression, source, grid, range(len(source.labels)))
    joint = replace(
        joint,
        setting=replace(joint.setting, terms=tuple(source.labels), groups=regression.groups.names, sample=described),
        abilities=replace(joint.abilities, account=partial(_account, fitted, signs, units)),
    )
    if np.all(signs > 0):
        return Built(joint)
    model = Built(_with_signs(joint, signs))
    model.bounds = Built(joint).bounds
    return model


def _account(fitted: Fitted, signs: Array, units: Array, posterior: Posterior) -> Account | None:
    if not len(posterior.weights):
        return None
    draws, first = posterior.draws(_DRAWS), fitted.n_coefficients
    values = draws[:, first:] * units[first:]
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0), "lower": lower, "upper": upper}
    return account(fitted, draws * signs, pd.DataFrame(columns, posterior.layout.labels[first:]))


def _with_signs(joint: Joint, signs: Array) -> Joint:
    """Turn the parameters of two-level categories round, so that each is the second level against the first.

    The coordinates keep the contrasts' own sign, since checkpoints hold points of them.
    """

    def turned(call: Call) -> Call:
        return replace(call, function=partial(_at_turned, call.function, signs), describe=joint.layout.describe)

    log_prior, log_likelihood = joint.by_value or (joint.log_prior, joint.log_likelihood)
    return replace(
        joint,
        by_value=(log_prior and turned(log_prior), turned(log_likelihood)),
        to_values=lambda z: joint.to_values(z) * signs,
        from_values=partial(_at_turned, joint.from_values, signs),
    )


def _at_turned(function: Batched, signs: Array, values: Array) -> Array:
    return function(values * signs)

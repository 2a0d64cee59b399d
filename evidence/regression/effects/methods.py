"""A regression's data, model and priors in prose, for a report's methods."""

import numpy as np

from evidence.formulas.formula import label
from evidence.formulas.group_terms import GroupCoding
from evidence.regression.linear_model import Regression
from evidence.regression.scale_priors import Folded, InverseChi
from evidence.regression.source import Source
from evidence.reporting import text

_MODELS = {
    "gaussian": "a linear model with normal errors",
    "negbin": "negative binomial regression with a log link",
    "poisson": "Poisson regression with a log link",
    "ordinal": "ordinal logistic regression (proportional odds)",
    "multinomial": "multinomial logistic regression",
}


def prose(regression: Regression, source: Source) -> tuple[str, ...]:
    """Say what was fitted to which rows, and under which priors."""
    family, formula = regression.family, source.design.formula
    response = (
        formula.response if family.response.success is None else f"{formula.response} = {family.response.success}"
    )
    subject = f"the probability of {response}" if family.binomial else response
    lost = f", after dropping {source.n_dropped:,} rows with missing values" if source.n_dropped else ""
    model = _MODELS.get(family.name, f"{family.name} regression")
    sentences = [f"We modelled {subject} in {regression.n_rows:,} observations by {model}{lost}."]
    if formula.terms:
        sentences.append(
            f"The terms were {text.joined(source.labels, 30)}."
            if len(formula.terms) > 1
            else f"The term was {source.labels[0]}."
        )
    if formula.offsets:
        sentences.append(f"The model included {text.joined(formula.offsets)}.")
    if family.response.precision is not None:
        sentences.append("Each observation's variance was the residual variance over a given weight.")
    sentences += map(_groups, source.groups)
    return (*sentences, *_priors(regression, source))


def _groups(coding: GroupCoding) -> str:
    effects = ["intercept"] if coding.design is None or coding.design.formula.intercept else []
    if coding.design is not None:
        terms = [label(term) for term in coding.design.formula.terms]
        effects.append(f"{'slope' if len(terms) == 1 else 'slopes'} for {text.joined(terms)}")
    law = "normal distribution"
    if len(coding.names) > 1:
        law = (
            "multivariate normal distribution with uniform (LKJ) correlations"
            if coding.correlated
            else law + ", independently"
        )
    subject = f"Each of the {len(coding.levels):,} levels of {coding.name}"
    return f"{subject} had its own {' and '.join(effects)}, drawn from a {law}."


def _priors(regression: Regression, source: Source) -> list[str]:
    family, sentences = regression.family, []
    if regression.shares_prior.any():
        which = "other " if regression.term_priors else ""
        if source.standardized and not regression.prior._flat_intercept:
            sentences.append("Predictors were standardised, and categories were coded by orthonormal contrasts.")
        numeric = np.isin(regression.coefficient_owner[regression.shares_prior], regression.numeric_terms)
        sentences.append(regression.prior._prose(f"The {which}effects", bool(numeric.any()), not numeric.all()))
    for prior in reversed(regression.term_priors):
        sentences.insert(
            0, f"We placed the prior {prior.words}{'' if family.gaussian else ', in the units of the data'}."
        )
    if regression.groups:
        sentences.append(f"The standard deviations of the group effects had {_of_an_sd(regression.groups.prior)}.")
    if family.gaussian:
        sentences.append(
            "All these priors were in units of the residual standard deviation, whose variance had Jeffreys's prior"
            + ("; the intercept's was flat." if regression.intercept else ".")
        )
    elif regression.intercept:
        name = "Each cut-point" if family.ordered else "The intercept"
        own = (
            "a normal prior with mean 0 and standard deviation 5"
            if regression.prior._learned
            else f"the prior {regression.prior}"
        )
        sentences.append(f"{name} had {'a flat prior' if regression.flat.any() else own}.")
    if not family.gaussian:
        sentences += [f"The dispersion {name} had a half-normal prior of scale 1." for name in family.own]
    return sentences


def _of_an_sd(prior: Folded) -> str:
    if isinstance(prior, InverseChi):
        return f"the default prior for random effects of Rouder et al. (2012), with scale {prior.scale:g}"
    shape = {float("inf"): "half-normal", 1.0: "half-Cauchy"}.get(prior.dof, f"half-Student t ({prior.dof:g} df)")
    return f"{shape} priors of scale {prior.scale:g}"

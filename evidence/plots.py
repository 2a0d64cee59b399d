"""Plots of results. Each returns its axes, and takes ``ax=``, or ``fig=`` if it has several."""

from collections.abc import Sequence
from typing import Any

from evidence.errors import EvidenceError
from evidence.reporting import corner_plot, effect_figures, effect_sections, figures, selections

__all__ = [
    "coefficients",
    "convergence",
    "corner",
    "inclusion",
    "model_map",
    "models",
    "prior_posterior",
    "robustness",
    "sensitivity",
    "strata",
    "weights",
]


def models(result: Any, *, top: int = 10, ax: Any = None) -> Any:
    """Draw the posterior probabilities of the most probable models.

    Parameters
    ----------
    result : Comparison or Selection
    top : int, default 10
        How many models to show.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    if hasattr(result, "bayes_factor"):
        return figures.models(result._ranking(), top=top, ax=ax)
    return figures.models(_part_of(result, "models", "a Comparison or a Selection"), top=top, ax=ax)


def inclusion(result: Any, *, ax: Any = None) -> Any:
    """Draw each term's posterior inclusion probability against its prior one.

    Parameters
    ----------
    result : Selection
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    return figures.inclusion(_part_of(result, "inclusion", "a Selection"), ax=ax)


def model_map(result: Any, *, top: int = 20, ax: Any = None) -> Any:
    """Draw which terms the most probable models hold. A column's width is its model's probability.

    Parameters
    ----------
    result : Selection
    top : int, default 20
        How many models to show.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    terms = _part_of(result, "inclusion", "a Selection")
    return figures.model_map(result.models, terms, top=top, ax=ax)


def coefficients(result: Any, *, ax: Any = None) -> Any:
    """Draw a regression's `effects` with 95% intervals, per standard deviation so that they share a scale.

    Those of a selection are averaged over its models, and terms with a probability under 0.05 are left out.

    Parameters
    ----------
    result : Selection, or the Estimate of a `glm`
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    if (account := _part_of(result, "_account", "a Selection, or the Estimate of a glm")()) is None:
        raise EvidenceError("This plot needs a Selection, or the Estimate of a glm.")
    terms = list(account.sentences)
    if hasattr(result, "inclusion"):
        probability = result.inclusion["probability"]
        terms = probability.index[probability >= min(selections.LEAST_SHOWN, probability.max())]
    if not (shown := effect_sections.rows_of(account, terms)).any():
        raise EvidenceError("This model has no effect that is one number. Its report draws the curves.")
    return figures.effects(account, shown, averaged=True, ax=ax)


def sensitivity(result: Any, *, quantity: str | None = None, ax: Any = None) -> Any:
    """Draw Bayes factors or probabilities against the prior's scale, naming the eight curves that matter most.

    Parameters
    ----------
    result : Sensitivity
    quantity : {"log_bf", "probability"}, optional
        By default log Bayes factors for a comparison, and inclusion probabilities for a selection.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    scale = _part_of(result, "scale", "the result of sensitivity()")
    return figures.sensitivity(result.table, scale, result.reference, quantity=quantity, ax=ax)


def weights(result: Any, *, ax: Any = None) -> Any:
    """Draw how evenly the points share the evidence. Near the diagonal is good.

    Parameters
    ----------
    result : Estimate
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    return figures.weights(_part_of(result, "_run", "an Estimate")(), ax=ax)


def convergence(result: Any, *, ax: Any = None) -> Any:
    """Draw the running estimate over the last stage's points, in random order. Jumps betray heavy weights.

    Parameters
    ----------
    result : Estimate
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    return figures.convergence(_part_of(result, "_run", "an Estimate")(), ax=ax)


def corner(result: Any, *, parameters: Sequence[str] | None = None, fig: Any = None) -> Any:
    """Draw each parameter's posterior and each pair's, with contours that hold 39% and 86%.

    Parameters
    ----------
    result : Estimate
    parameters : sequence of str, optional
        Their names; that of a vector stands for all its elements. By default the first 12 that vary.
    fig : matplotlib Figure, optional

    Returns
    -------
    array of matplotlib Axes
        A square of them. The titles give each median, and the distances to the 16% and 84% quantiles.
    """
    posterior = _part_of(result, "_posterior", "an Estimate")
    posterior.require_points()
    return corner_plot.corner(
        result.names, posterior.values, posterior.weights, reliable=result.reliable, parameters=parameters, fig=fig
    )


def strata(result: Any, *, axes: tuple[int, int] = (0, 1), ax: Any = None) -> Any:
    """Draw the strata on the plane of two axes, cut near the middle of the cube, shaded by their density of points.

    Parameters
    ----------
    result : Integral
    axes : (int, int), default (0, 1)
        The two axes of the cube.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    boxes = _part_of(result, "strata", "the result of integrate()")
    density = result.counts / boxes.volume / result.counts.sum()
    return figures.strata(boxes.lower, boxes.upper, density, axes=axes, ax=ax)


def prior_posterior(result: Any, *, ax: Any = None) -> Any:
    """Draw the prior and the posterior of a t-test's effect size. Their ratio at zero is the Bayes factor.

    Parameters
    ----------
    result : TTest
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    return effect_figures.prior_posterior(_part_of(result, "_densities", "the result of ttest()")(), ax=ax)


def robustness(result: Any, *, ax: Any = None) -> Any:
    """Draw a t-test's Bayes factor against the width of the prior.

    Parameters
    ----------
    result : TTest
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    return effect_figures.robustness(_part_of(result, "_robustness", "the result of ttest()")(), ax=ax)


def _part_of(result: Any, name: str, wanted: str) -> Any:
    """Return an attribute, or say which kind of result has it."""
    if not hasattr(result, name):
        raise EvidenceError(f"This plot needs {wanted}, not {type(result).__name__}.")
    return getattr(result, name)

"""The notes and warnings about what a way in can and cannot tell of a model, and about its prior's integral."""

import math

ONE_DENSITY = (
    "The model is one log density, so prior and likelihood cannot be told apart and the prior's constant is "
    "unchecked. log Z is the evidence only if the density has every constant: a flat prior on (a, b) needs "
    "-log(b - a), not 0."
)
STAN = (
    "Stan cannot tell prior from likelihood, so the prior's constant is unchecked. A prior cut by a declared bound "
    "lacks its constant unless it is truncated with T[,] (a half-normal lacks log 2), an ordered vector of n lacks "
    "log n!, a sum_to_zero_vector or a unit_vector lacks one too, and a parameter with no prior has a flat one, whose "
    "constant is missing or arbitrary."
)
STAN_WITHOUT_SOURCE = (
    "The Stan program raises an exception of its own, and without its source a reject() cannot be told from a "
    "fatal_error(). Keep the .stan file beside the library."
)
STAN_DROPS_CONSTANTS = (
    "This implementation of Stan drops the constants of ~ statements and of _lupdf functions. log Z is the evidence "
    "only if the program has none: write each as target += ..._lpdf(...)."
)
OR_NORMALIZE = "Or pass normalize_prior=True, which divides by that integral."
PRIOR_TOO_VAGUE = (
    "The prior's constant is unchecked: its mass spreads past the range of floating-point numbers. Its tails fall "
    "along every axis, as a proper prior's do."
)
NOT_NORMALIZED = (
    "normalize_prior=True could not compute the prior's integral, so log Z is not divided by it. Add the prior's "
    "constant yourself, or write it in a form that needs none."
)


def prior_too_large(dim: int) -> str:
    """Say that a prior was not integrated."""
    return (
        f"The prior's constant is unchecked: its {dim:,} dimensions are too many to integrate quickly. No single "
        "parameter's prior looks improper, given the others."
    )


def normalized(log_integral: float, error: float) -> str:
    """Give the integral that the evidence was divided by."""
    if not (log_integral or error):
        return "The prior integrates to 1, so normalize_prior=True changed nothing."
    shown = f"{math.exp(log_integral):.3g}" if abs(log_integral) < 700 else f"exp({log_integral:.0f})"
    return (
        f"The prior was divided by its integral, {shown}, which adds {-log_integral:+.4f} to log Z. The standard "
        f"error includes that term's, {error:.1g}."
    )


def integral_too_rough(error: float, tol: float) -> str:
    """Warn that the prior's integral alone uses up the tolerance."""
    return (
        f"The log of the prior's integral is known only to {error:.2g}, which leaves no room within tol={tol}. "
        "Raise tol, or add the prior's constant yourself."
    )


def noisy(spread: float) -> str:
    """Say what the result means for a likelihood with randomness of its own."""
    size = f" (its log has a standard deviation of about {spread:.2g})" if spread > 0.001 else ""
    return (
        f"The likelihood is random{size}. log Z is that of its mean, so it is right if the likelihood, and not its "
        "log, is unbiased. The standard error includes the noise."
    )


def too_noisy(spread: float) -> str:
    """Warn of noise whose mean rests on rare values."""
    return (
        f"The likelihood has too much randomness: its log has a standard deviation of about {spread:.2g}, so log Z "
        "may be too low and its error too small. Bring that below 1, as with more particles or simulations."
    )


def fixed_parameters(names: list[str]) -> str:
    """Say which parameters have a number for a prior."""
    return f"Held fixed: {', '.join(names)}."

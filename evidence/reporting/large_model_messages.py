"""The warnings of a large model."""


def beyond_reach(dim: int, has_gradient: bool) -> str:
    """Warn that no map was fitted."""
    if not has_gradient:
        return (
            f"With {dim:,} parameters and no gradient, no map could be fitted, and log Z means nothing. Give "
            "gradient=, or write the model in PyMC, NumPyro or Stan."
        )
    return (
        f"No map could be fitted to these {dim:,} parameters, and log Z means nothing: the posterior has no smooth "
        "peak given its scales, or over 3,000 parameters all interact. Replace hard constraints by transforms, "
        "integrate parameters out, or pass draws=."
    )


def modes_uncovered(found: int) -> str:
    """Warn of modes that a hierarchical map leaves out."""
    return (
        f"The posterior has at least {found} modes, and a model of this size gets a map of one. If they are copies, "
        "fix a sign or order the labels in the prior; otherwise estimate each in a prior cut around it."
    )


def unfitted(share: float) -> str:
    """Warn of mass where the conditional fit failed."""
    return (
        f"About {100 * share:.2g}% of the posterior may lie where the effects have no smooth peak given their scales. "
        "If a scale can be nearly zero, write its effects non-centred; replace hard constraints by transforms."
    )

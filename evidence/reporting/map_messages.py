"""Why a map was dropped, and the warnings of one that was used all the same."""

from evidence.reporting.run_messages import ADAPTIVE

USED = "It was used"
OUT_OF_ITS_SHARE = "Its share of the calls ran out while it was being fitted"
TOO_SLOW = "It would have needed more than its share of the calls"
LONG_TAIL = "Its pilot's weights had a long tail"
MISSES_THE_DRAWS = "The map misses some of the draws that were given. Raise explore=, or estimate each mode apart."
STILL_GROWING = "Gaps in it were still turning up"
NEEDS_SCOUTS = "It has no scouts to look for the mass that the map before it missed"
FAR_FROM_GAUSSIAN = "Given its scales, the posterior was far from Gaussian"
SEVERAL_PEAKS = "It covers one peak over the scales, and the search found another"
NONE_BETTER = "{}, but it was used, since no other did better"
OUTDONE = "An earlier map did better"
CUT_SHORT = "The budget ran out while the map was being fitted, so mass may be missing. Raise max_evals, or omit it."
PLATEAU_MISSED = f"The likelihood has a plateau beside its peak, and this method maps the peak. {ADAPTIVE}."
PEAK_LOST = "The search found a peak that the map never reaches. Narrow the prior around it, or pass draws= from it."
KINKS = (
    "The log density has kinks along many axes, which the map of so large a model can mistake for narrow peaks. More "
    "calls will not help. Write the model smoothly: a Laplace prior, for one, is a normal with an exponential variance."
)


def first_sentence(warning: str) -> str:
    """Return a warning without its advice."""
    return warning.partition(". ")[0]


def uneven(efficiency: float) -> str:
    """Say that a pilot's weights varied too much."""
    return f"Only {100 * efficiency:.2g}% of its pilot's points were effective"


def costly(calls: float) -> str:
    """Say that a map's points cost too much."""
    return f"It needed {calls:,.0f} calls for each effective point"


def modes_missed(count: int) -> str:
    """Warn that the plain map covers one mode."""
    return f"The posterior has at least {count} modes, and this method maps one. {ADAPTIVE}."


def too_large(dim: int, has_gradient: bool) -> str:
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
        f"The posterior has at least {found} modes, and the map of a model of this size does not cover them all. If "
        "they are copies, fix a sign or order the labels in the prior. If an angle peaks near its bounds, move those "
        "half a turn. Otherwise cut the prior into parts, estimate each, and add them up by their prior probabilities."
    )


def unfitted(share: float) -> str:
    """Warn of mass where the conditional fit failed."""
    return (
        f"About {100 * share:.2g}% of the posterior may lie where the effects have no smooth peak given their scales. "
        "If a scale can be nearly zero, write its effects non-centred; replace hard constraints by transforms."
    )

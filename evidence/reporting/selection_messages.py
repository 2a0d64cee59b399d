"""The notes and warnings of a selection."""

from collections.abc import Iterable, Sequence

from evidence.reporting.text import joined

_LONG_NAME = 60  # characters


def model_name(terms: Iterable[str]) -> str:
    """Name a model by its terms."""
    return " + ".join(terms) or "(none)"


def model_names(models: Sequence[Sequence[str]]) -> list[str]:
    """Name models by their terms; or, where that is long and this is shorter, by how they differ from the first."""
    names = list(map(model_name, models))
    for row, terms in enumerate(models[1:], 1):
        changes = [f"+ {t}" for t in terms if t not in models[0]] + [f"- {t}" for t in models[0] if t not in terms]
        relative = " ".join(["the first", *changes])
        names[row] = relative if len(names[row]) > max(_LONG_NAME, len(relative)) else names[row]
    return names


def model_prior(stated: str, forced: Sequence[str], cap: int | None, heredity: bool) -> str:
    """State the prior over models, with all that narrows their space."""
    parts = [stated]
    if forced:
        parts.append("always with " + ", ".join(forced))
    if cap is not None:
        parts.append(f"at most {cap} terms")
    if heredity:
        parts.append("an interaction only with the terms inside it")
    return f"Prior over models: {'; '.join(parts)}."


def model_prior_in_prose(stated: str, forced: Sequence[str], cap: int | None, heredity: bool) -> str:
    """State the same in sentences of a paper."""
    parts = [f"every model held {joined(forced, 30)}"] if forced else []
    if cap is not None:
        parts.append(f"a model had at most {cap} terms")
    if heredity:
        parts.append("an interaction entered only with the terms inside it")
    return f"{'; '.join([stated, *parts])}."


def unreliable(count: int, probability: float, worst: Iterable[str], its_warnings: Sequence[str]) -> str:
    """Report the flagged estimates, through the most probable of them."""
    return (
        f"{count} estimates, holding {probability:.1%} of the probability, are not reliable. "
        f"For {model_name(worst)}: {' '.join(its_warnings)}"
    )


def chains_disagree(r_hat: float) -> str:
    """Report a search that did not converge."""
    return f"The search's chains disagree (R-hat {r_hat:.2f}). Drop near-duplicate terms, or set max_terms."


def uncertain_inclusion(error: float) -> str:
    """Report that rough values decide an inclusion probability."""
    return (
        f"An inclusion probability is uncertain by {error:.2f}, as happens when the data nearly "
        "separate the classes, or when many models are costly to fit. "
        "Use a narrower prior, fewer terms, or search='stochastic'."
    )

"""The notes on a regression's rows, coding and prior."""

import unicodedata
from collections.abc import Mapping, Sequence

import pandas as pd

from evidence.reporting.text import first_few

_TITLES = {"negbin": "Negative binomial", "ordinal": "Ordinal logistic", "multinomial": "Multinomial logistic"}
_LONGEST_COMPARED = 2000  # characters; normalising accents takes quadratic time
ALPHA_IS_LEARNED = "The fixed alpha of the statsmodels family is not used: phi, its square root, is learned."
NO_PENALTY = (
    "The penalty of the statsmodels fit is not used: the model has all its columns, and the prior takes its place."
)
NO_SCALE = "The scale= of the statsmodels fit is not used: this is the evidence of the family's own likelihood."
NOT_FOR_FACTORS = "This prior is that of BayesFactor's regressionBF. For categories, its anovaBF and lmBF use JZS()."
NO_BASELINE = "A choice of contrasts or of a baseline leaves the evidence as it is: the prior treats all levels alike."


def summary(family: str, response: str | None, used: int, dropped: int, standardised: bool) -> str:
    """Say what was fitted to which rows."""
    subject = "" if response is None else f" of {response}"
    lost = f", {dropped} dropped for missing values" if dropped else ""
    units = "standardised" if standardised else "in their own units"
    return (
        f"{_TITLES.get(family, family.capitalize())} regression{subject}; {used} rows used{lost}; predictors {units}."
    )


def ignored_by_statsmodels(option: str, kind: str) -> str:
    """Say that an option had no effect, here or there."""
    return f"statsmodels' {kind} ignores {option}=, so it is ignored here too. GLM and ev.glm take weights and offsets."


def success_is(level: object) -> str:
    """Say how a binary response was coded."""
    return f" (success is {level})"


def out_of(trials: object) -> str:
    """Name the column of trials."""
    return f" (successes out of {trials})"


def error_levels(name: str, levels: Sequence[str]) -> str:
    """Point out levels that are probably missing values."""
    return f"Check {name!r}: its levels {list(levels[:6])} look like missing values. ev.read_table reads them as such."


def categories(levels: Mapping[str, pd.Index]) -> list[str]:
    """Say what was taken as a category: a column of dates or of mistyped numbers shows here."""
    notes = ["Categories (levels): " + ", ".join(f"{name} ({len(found)})" for name, found in levels.items()) + "."]
    for name, found in levels.items():
        alike = found[pd.Index([_by_its_looks(str(level)) for level in found]).duplicated(keep=False)]
        if len(alike):
            notes.append(
                f"Check {name!r}: its levels {list(alike[:6])} differ only in case or spaces, or in the width or form "
                "of their letters, and count as distinct."
            )
    return notes if levels else []


def _by_its_looks(level: str) -> str:
    plain = unicodedata.normalize("NFKC", level[:_LONGEST_COMPARED]) + level[_LONGEST_COMPARED:]
    return " ".join("".join(c for c in plain if unicodedata.category(c) != "Cf").casefold().split())


def numerals(name: str) -> str:
    """Point out text that was taken for numbers."""
    return f"{name!r} holds numerals as text, and is weighed as a number. If they are codes, write C(`{name}`)."


def too_few_rows(complete: int, rows: int, empty: Mapping[str, int]) -> str:
    """Name the columns that leave no rows."""
    emptiest = [f"{name!r} is empty in {n}" for name, n in sorted(empty.items(), key=lambda item: -item[1]) if n]
    cause = f": {first_few(emptiest, 3)}" if emptiest else ""
    return f"Only {complete} of the table's {rows} rows have a value in every column used{cause}."


def centring_matters(intercept: bool, always_centred: bool) -> str:
    """Say that the model is not the one that R or statsmodels would fit."""
    way = "use standardize=False" + (", under another prior than JZS, which always centres" if always_centred else "")
    if not intercept:
        return f"The predictors are centred. For a fit through the origin, {way}."
    return (
        "The predictors are centred. Since an interaction lacks some of its lower terms, that is another model than "
        f"R's or statsmodels'. For theirs, {way}."
    )


def independent_at_the_mean(slope: str, group: str) -> str:
    """Say what centring does to a term without correlations."""
    return (
        f"{slope} is centred, so with '||' the effects of {group} are independent at its mean. lme4's are so where "
        f"it is 0; for that model, give each effect its own term, as in (1 | {group}) + (0 + {slope} | {group})."
    )


def one_sd_for_all_levels(term: str, group: str) -> str:
    """Say how the effects of a term with a category differ from lme4's."""
    return (
        f"With '||', the effects of {term} in {group} are independent and share one sd. lme4 gives each level its "
        f"own, and correlates them; for that model, give it a term of its own, (0 + {term} | {group})."
    )


def logical_as_a_number(name: str, term: str) -> str:
    """Say that a term gives False no effect of its own."""
    return f"In {term}, {name} counts as 0 or 1. R and statsmodels give False an effect too; for that, write C({name})."


def classes(levels: Sequence[object], ordered: bool) -> str:
    """List a response's classes."""
    shown = [*levels[:8], "..."] if len(levels) > 9 else levels
    return f" ({(' < ' if ordered else ', ').join(map(str, shown))})"


def weights(frequency: str | None, total: float, precision: str | None) -> list[str]:
    """Say how the rows were weighted."""
    notes = [] if frequency is None else [f"Each row counts {frequency} times, which makes {total:,.0f} observations."]
    return notes if precision is None else [*notes, f"Each row's variance is sigma^2 / {precision}."]


def prior(stated: object, flat: bool, learned: bool, gaussian: bool, own: Sequence[str], apart: Sequence[str]) -> str:
    """State the prior, with its improper parts and the priors of the terms that stand `apart`."""
    how = " (normal slopes with one half-normal sd, which is learned)" if learned else ""
    unit = ", in units of the residual sd" if gaussian else ""
    intercept = "; flat on the intercept" if flat else "; Normal(0, 5) on the intercept" if learned else ""
    rest = "; p(variance) = 1 / variance" if gaussian else "".join(f"; half-normal(1) on {n}" for n in own)
    but = "".join(f"; but {words}" for words in apart)
    return f"Prior: {stated} on the coefficients{how}{unit}{but}{intercept}{rest}."


def term_prior_unused(name: str) -> str:
    """Say that a term's prior had nothing to apply to."""
    return f"term_priors names {name!r}, which this model does not hold."


def unknown_reference(name: str, wanted: str, used: str) -> str:
    """Say that a formula's reference level is none."""
    return f"{name} has no level {wanted!r} in the rows used, so its effects are shown against {used!r}."


def overdispersed_counts(ratio: float) -> str:
    """Warn that Poisson counts scatter too much."""
    return (
        f"The counts are overdispersed: they vary {ratio:,.1f} times as much as the Poisson family allows, so noise "
        "can pass for strong evidence. Use family='negbin' (--family negbin)."
    )


def overdispersed_successes(ratio: float) -> str:
    """Warn that binomial counts scatter too much."""
    return (
        f"The successes are overdispersed: they vary {ratio:,.1f} times as much as the binomial distribution allows, "
        "so noise can pass for strong evidence. Give each row an effect of its own, as in a beta-binomial model; or, "
        "if successes are rare, use family='negbin' with the log of the trials as an offset."
    )


def scale_conflict(own: float, preferred: float, gain: float) -> str:
    """Say that the data prefer another scale, what that does to the conclusion, and what to do."""
    scale = f"{float(f'{preferred:.1g}'):g}"
    figures = f"the data prefer a scale of about {scale} to its {own:.3g}, by about {gain:.0f} in log evidence"
    flaw, harm = ("wide", "counts against real effects") if preferred < own else ("narrow", "shrinks real effects")
    argument, flag = (scale, f":{scale}") if preferred > max(own, 1) else ("", "")
    return (
        f"But the prior is too {flaw}: {figures}. That {harm}. Use prior=ev.priors.Hierarchical({argument}) "
        f"(--prior hierarchical{flag}), which learns the scale."
    )


def groups(sizes: Mapping[str, int], stated: object, folded: bool, gaussian: bool, correlated: bool) -> str:
    """State the group terms and their prior."""
    listed = ", ".join(f"{name} ({size:,})" for name, size in sizes.items())
    how = ", folded at zero" if folded else ""
    how += ", in units of the residual sd" if gaussian else ""
    how += "; correlations are LKJ(1)" if correlated else ""
    return f"Groups: {listed}. Their effects are normal, and each sd has the prior {stated}{how}."


def like_a_unit(name: str, categorical: bool) -> str:
    """Point to a group term."""
    kind = "a fixed category" if categorical else "a number"
    return f"{name!r} is weighed as {kind}. If it marks repeated measures, put (1 | {name}) in its place."


def empty_cells(term: str, empty: int, cells: int) -> str:
    """Say that an interaction has cells without rows."""
    return f"{empty} of the {cells} cells of {term} have no rows, so their effects rest on the prior."

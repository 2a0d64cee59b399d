"""The warnings that an assumption or a prior decides a verdict. Each comes with the few words that a finding quotes."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from evidence.reporting import strength, text

Doubt: TypeAlias = tuple[str, str]  # the reason in short, and the warning with its remedy

MANY_DROPPED = 0.05  # of the rows
_ROWS_NAMED = 8


def outliers(rows: Sequence[object], furthest: float, remedy: str, unit: str = "row") -> Doubt:
    """Name the rows, or the groups, that lie far out."""
    subject = f"{_subject(rows, unit)} {'lies' if len(rows) == 1 else 'lie up to'}"
    return "there are gross outliers", (
        f"{subject} {text.figure(furthest)} standard deviations from the fit of the others. A normal distribution "
        f"cannot explain that, and it can hide an effect or make one. Correct or drop what is an error. If the values "
        f"are real, {remedy}."
    )


def extreme_values(rows: Sequence[object], examples: Mapping[str, float]) -> Doubt:
    """Name the rows whose wild values decide a verdict, with one such value for each column."""
    values = text.joined([f"{name} = {value:g}" for name, value in examples.items()], 4)
    return "there are gross outliers", (
        f"{_subject(rows, 'row')} {'holds' if len(rows) == 1 else 'hold'} values far beyond all others, such as "
        f"{values}, and without them a verdict changes. Correct or drop what is an error or a code for missing. If "
        "they are real, report the result without them too; or give a predictor as its log or its ranks, I(x.rank())."
    )


def _subject(rows: Sequence[object], unit: str) -> str:
    names = list(map(str, rows))
    named = text.first_few(names, _ROWS_NAMED, "; " if any("," in name for name in names) else ", ")
    return f"{unit[0].upper()}{unit[1:]} {named}" if len(rows) == 1 else f"{len(rows):,} {unit}s ({named})"


def unequal_variances(where: str, ratio: float, remedy: str) -> Doubt:
    """Say where the spread differs."""
    return "the variances are unequal", (
        f"The variances are unequal: the sd is {text.figure(ratio)} times as large {where}. The model takes one "
        f"variance for all, so here it misjudges the evidence. {remedy}."
    )


def missing_slopes(terms: Mapping[str, Sequence[str]], ratio: float, formula: str) -> Doubt:
    """Say which effects vary between the groups, by the grouping."""
    where = "; ".join(f"the effect of {text.joined(own)} differs by {by}" for by, own in terms.items())
    return "random slopes are missing", (
        f"Random slopes are missing: {where}, with up to {text.figure(ratio)} times the variance that the model allows."
        f' Such differences pass for evidence of a common effect. Use the formula "{formula}".'
    )


def prior_fights(term: str, own: bool, shift: float, scale: float) -> Doubt:
    """Say that the data would put a term's effect elsewhere than its prior lets them."""
    remedy = f'term_priors={{{term!r}: ev.priors.Normal(0, {scale:g})}} (--term-prior "{term}=normal:0,{scale:g}")'
    cause = "its own prior is at odds with the data" if own else "it is far larger than its shared prior expects"
    return f"the prior fights {term}", (
        f"The prior fights {term}: {cause}, and holds its estimate {shift:.1f} standard errors from theirs. "
        + (f"Check the prior's sign and units, and compare with {remedy}." if own else f"Give it its own: {remedy}.")
    )


def prior_on_everything(stated: object, intercept: bool, categories: Sequence[str]) -> Doubt:
    """Warn that an informed prior was given to the whole model."""
    faults = ["the intercept gets it too"] if intercept else []
    if categories:
        faults.append(f"the category {text.joined(categories, 3)} ignores its mean")
    return "the prior is not on one term alone", (
        f"prior={stated} is the prior of every coefficient, standardised unless you say otherwise: "
        f"{', and '.join(faults)}. For an informed prior on one term, in the data's units, leave prior= out and use "
        f"term_priors={{'<term>': ev.priors.{stated}}} (--term-prior)."
    )


def many_levels(name: str, count: int) -> Doubt:
    """Warn that a measurement was made a factor."""
    return f"{name} may be a covariate", (
        f"{name!r} holds numbers, but anova takes it as a factor of {count} unordered levels, which spends a "
        f"coefficient on each. If it is a covariate, write I({name}); if it is a factor, write C({name})."
    )


def group_code(which: str, count: int) -> Doubt:
    """Warn that a sample looks like the labels of the groups."""
    return f"{which} looks like a group code", (
        f"{which} has only {count} different values, and looks like a code for groups, not a sample. Then split the "
        'other column by it: ev.ttest(y[code == a], y[code == b]), or evidence ttest FILE "y ~ code".'
    )


MISALIGNED: Doubt = (
    "the pairs may be mismatched",
    "The samples were paired by position, but their indexes pair them otherwise. To pair them by index, use "
    "ev.ttest(*x.align(y), paired=True); to keep the positions, pass x.to_numpy().",
)


def dropped_rows(dropped: int, total: int, columns: Sequence[str], difference: str, unit: str = "rows") -> str:
    """Say how many rows a result leaves out, and how their response compares."""
    lost = f"{dropped:,} of the {total:,} {unit} ({dropped / total:.0%}) were dropped"
    return f"{lost} for a missing value in {text.joined(columns, 5, 'or')}.{difference}"


def response_of_dropped(what: str, dropped: str, used: str, differs: bool) -> str:
    """Compare the dropped rows with those that were used."""
    figures = f"{what} is {dropped} in them, against {used} in the rest"
    if differs:
        return f" They differ: {figures}, so the result may not hold for them."
    return f" Their response is not clearly different: {figures}."


def wide_prior(subject: str, log_bf: float | None, remedy: str) -> str:
    """Say that evidence of no effect comes from a prior that expects huge ones. `log_bf` is for the effect."""
    instead = "it would be weaker"
    if log_bf is not None:
        instead = (
            f"the Bayes factor would be about {strength.factor(abs(log_bf), 1)} {'for' if log_bf > 0 else 'against'}"
        )
    return (
        f"The evidence against {subject} owes its strength to the prior's width, which expects very large effects. "
        f"For effects of a usual size, {instead}. {remedy}"
    )


def narrower(own: bool) -> str:
    """Say how to narrow a regression's prior: a term's `own`, or the shared one."""
    if own:
        return "Narrow it in term_priors."
    return "Use prior=ev.priors.Hierarchical() (--prior hierarchical), which learns the scale."

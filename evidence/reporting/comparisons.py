"""The table, the sentences and the warnings of a comparison."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from evidence._printable import printable
from evidence.reporting import strength, text
from evidence.reporting.view import Table

OTHER_LINKS = (
    "The models have flat priors on intercepts that are measured on different scales, so those priors do not cancel "
    "and Bayes factors are undefined. Use a proper prior, such as Hierarchical()."
)
OTHER_PRIORS = "The models' priors differ, so the Bayes factors weigh the priors as well as the terms and families."


def models_table(table: pd.DataFrame) -> Table:
    """Lay out a comparison's table."""
    criteria = ["aic", "bic"] if "aic" in table else []
    rows = [
        (
            str(r.Index),
            text.with_error(r.log_z, r.std_error),
            strength.factor(r.log_bf, r.log_bf_error),
            text.with_error(r.log_bf, r.log_bf_error),
            f"{r.prior:.3g}",
            text.share(r.probability, r.probability_error),
            text.yes_or_no(r.reliable),
            *("" if math.isnan(value) else f"{value:.1f}" for value in (getattr(r, name) for name in criteria)),
        )
        for r in table.itertuples()
    ]
    header = ("model", "log Z", "BF", "log BF", "prior", "probability", "reliable", *map(str.upper, criteria))
    caption = "Bayes factors (BF) are against the first row; logs are natural; ± is one standard error:"
    return Table(caption, header, rows, table.rename(index=str))


def best_model(table: pd.DataFrame) -> str:
    """Say how probable the first of a table's models is."""
    best, chance = table.iloc[0], text.brief_share(table["probability"].iloc[0], 0)
    return f"Among these {len(table)} models, {best.name} has a probability of {chance} (prior {best.prior:.2g})."


def methods(prior: Mapping[str, float], own: Mapping[str, Sequence[str]], *, with_criteria: bool) -> list[str]:
    """Say what was compared. Each model has its `own` sentences, and those that all share are given once."""
    names = text.joined([_quoted(name) for name in prior], 12)
    odds = "equal prior probabilities"
    if len(set(prior.values())) > 1:
        odds = "the prior probabilities " + text.joined([f"{p:.2g}" for p in prior.values()], 12)
    sentences = [f"We compared the models {names} by their marginal likelihoods, with {odds}."]
    if len(prior) == 1:
        sentences = ["We computed the marginal likelihood of the model."]
    owners: dict[str, list[str]] = {}
    places: dict[str, float] = {}
    for name, lines in sorted(own.items(), key=lambda item: -len(item[1])):
        for place, line in enumerate(lines):
            owners.setdefault(line, []).append(_quoted(name))
            places.setdefault(line, place / len(lines))
    for line in sorted(places, key=lambda line: places[line]):
        shared = len(owners[line]) == len(own)
        sentences.append(line if shared else f"In {text.joined(owners[line], 4)}, {line[0].lower()}{line[1:]}")
    return [*sentences, "AIC and BIC are at the maximum likelihood."] if with_criteria else sentences


def _quoted(name: object) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


def gathered(lines: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Give each line once, after the names of its models unless all have it."""
    owners: dict[str, list[str]] = {}
    for name, own in lines.items():
        for line in own:
            owners.setdefault(line, []).append(printable(name))
    return tuple(line if len(who) == len(lines) else f"{', '.join(who)}: {line}" for line, who in owners.items())


def unshared(improper: Mapping[str, Sequence[str]]) -> str:
    """Warn that the models' arbitrary constants do not cancel."""
    listed = "; ".join(f"{name}: {', '.join(own) or 'none'}" for name, own in improper.items())
    return (
        f"The models do not share their improper priors ({listed}), so Bayes factors are undefined. Use proper priors."
    )


def other_data(counts: Mapping[str, int]) -> str:
    """Warn that two models, with so many observations, are not of the same ones."""
    pair = " and ".join(f"{name!r} ({count:,} observations)" for name, count in counts.items())
    return (
        f"{pair} observe different data, so a Bayes factor between them means nothing. Give both the same rows, as "
        "with data.dropna(), and the same response, untransformed. A predictor that one of them imputes is data too; "
        "what a Potential or a factor observes is not seen."
    )

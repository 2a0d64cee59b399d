"""How a Bayes factor and a comparison are shown."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from evidence._printable import printable
from evidence.reporting import figures, report, strength, text
from evidence.reporting.report import Section
from evidence.reporting.sections import diagnostics_section
from evidence.reporting.view import Table, View

if TYPE_CHECKING:
    from evidence.comparison.bayes_factor import BayesFactor
    from evidence.comparison.ranking import Comparison

OTHER_LINKS = (
    "The models have flat priors on intercepts that are measured on different scales, so those priors do not cancel "
    "and Bayes factors are undefined. Use a proper prior, such as Hierarchical()."
)
OTHER_PRIORS = "The models' priors differ, so the Bayes factors weigh the priors as well as the terms and families."


def bayes_factor_view(factor: "BayesFactor") -> View:
    """Return one sentence, with the favoured model first."""
    ahead, behind = (factor.numerator, factor.denominator)[:: 1 if factor.log_bf >= 0 else -1]
    size, doubt = abs(factor.log_bf), "" if factor.reliable else "NOT RELIABLE: "
    figure = f"natural log {text.with_error(size, factor.std_error)}"
    low, high = factor.interval()
    if not (low > 0 or high < 0):
        return View(
            f"{doubt}{ahead} and {behind} cannot be told apart within the Monte Carlo error (Bayes factor: {figure})."
        )
    return View(
        f"{doubt}The data favour {ahead} over {behind} by a Bayes factor of "
        f"{strength.factor(size, factor.std_error)} ({figure}), which is {strength.strength(size)} {strength.SCALE}."
    )


def view(result: "Comparison") -> View:
    """Return the Bayes factor of the two best models, and the table of all."""
    table = result.table
    rows = [
        (
            str(r.Index),
            text.with_error(r.log_z, r.std_error),
            text.with_error(r.log_bf, r.log_bf_error),
            f"{r.prior:.3g}",
            text.share(r.probability, r.probability_error),
            text.yes_or_no(r.reliable),
            *("" if math.isnan(value) else f"{value:.1f}" for value in ((r.aic, r.bic) if "aic" in table else ())),
        )
        for r in table.itertuples()
    ]
    header = ("model", "log Z", "log BF", "prior", "probability", "reliable", *("AIC", "BIC") * ("aic" in table))
    caption = "Natural logs; Bayes factors are against the first row; ± is one standard error:"
    tables = {"models": Table(caption, header, rows, table.rename(index=str))}
    return View(_finding(result), tables, result.notes, result.warnings)


def summary(result: "Comparison") -> list[str]:
    """Return the finding, and how probable the best model is."""
    table = result._ranking()
    best, chance = table.iloc[0], text.brief_share(table["probability"].iloc[0], 0)
    line = f"Among these {len(table)} models, {best.name} has a probability of {chance} (prior {best.prior:.2g})."
    return [_finding(result), *[line] * (len(table) > 1)]


def methods(result: "Comparison") -> str:
    """Say what was compared."""
    count = len(result.results)
    what = (
        f"We compared {count} models by their marginal likelihood."
        if count > 1
        else "We computed the marginal likelihood."
    )
    return " ".join(
        [what, *result.notes, *["AIC and BIC are at the maximum likelihood."] * (result._classical() is not None)]
    )


def _finding(result: "Comparison") -> str:
    names = result._ranking().index
    top = result.bayes_factor(*names[:2]) if len(names) > 1 else result.results[names[0]]
    return " ".join(filter(None, [top._view().finding, result._conflict]))


def sections(result: "Comparison") -> list[Section]:
    """Return the report's own sections, the diagnostics last."""
    ranked = {name: result.results[name] for name in result.table.index}
    if len(ranked) == 1:
        models = Section("Result", (), [*result._view().shown, *next(iter(ranked.values()))._view().tables.values()])
    else:
        picture = report.image("Posterior model probabilities", figures.models, result, len(ranked), top=len(ranked))
        models = Section("Models", (), result._view().shown, [picture])
    return [models, diagnostics_section(ranked)]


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

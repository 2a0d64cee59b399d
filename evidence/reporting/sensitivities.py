"""How a sensitivity analysis is shown."""

from typing import TYPE_CHECKING

from evidence.reporting import strength, text
from evidence.reporting.view import Table, View

if TYPE_CHECKING:
    from evidence.comparison.sensitivity import Sensitivity


def view(result: "Sensitivity") -> View:
    """Return the finding, and Bayes factors and probabilities by scale."""
    log_bf, error, probability, its_error = map(
        result._wide, ("log_bf", "std_error", "probability", "probability_error")
    )
    header = (result.table.columns[1], *(f"{scale:.3g}" for scale in log_bf.index))
    order = probability.mean().sort_values(ascending=False, kind="stable").index
    factors = [(str(n), *map(text.briefly, log_bf[n], error[n])) for n in order if log_bf[n].notna().all()]
    shares = [(str(n), *map(text.share, probability[n], its_error[n])) for n in order]
    against = "for including each term" if result.reference is None else f"against {result.reference}"
    exported = result.table.assign(**{header[0]: [str(name) for name in result.table[header[0]]]})
    tables = {
        "log_bf": Table(f"Natural log Bayes factors {against}, by the prior's scale:", header, factors, exported),
        "probability": Table("Posterior probabilities, by the prior's scale:", header, shares, exported),
    }
    return View(_finding(result), tables, warnings=result.warnings, hidden=["log_bf"] * (result.reference is None))


def at_scale(scale: float, warning: str) -> str:
    """Say which rerun a warning comes from."""
    return f"At scale {scale:.3g}: {warning}"


def _finding(result: "Sensitivity") -> str:
    chosen = result._chosen()
    span = f"prior scales from {chosen.index.min():.3g} to {chosen.index.max():.3g}"
    if result.reference is None:
        moving = list(chosen.columns[chosen.any() & ~chosen.all()])
        listed = text.listed(moving)
        if moving:
            return f"The conclusion changes over {span}: the median probability model gains or loses {listed}."
        return f"The conclusion holds over {span}: the median probability model stays the same."
    winners = chosen.idxmax(axis=1)
    if result.changes:
        spells = [
            f"{name} at {', '.join(f'{s:.3g}' for s in winners.index[winners == name])}" for name in winners.unique()
        ]
        return f"The conclusion changes with the prior's scale: the most probable model is {'; '.join(spells)}."
    log_bf = result._wide("log_bf")
    lead = log_bf.pop(winners.iloc[0]) - log_bf.max(axis=1)
    words = " to ".join(dict.fromkeys(strength.strength(max(value, 0)) for value in (lead.min(), lead.max())))
    evidence = f", and its lead is {words} {strength.SCALE}" if len(log_bf.columns) else ""
    return f"The conclusion holds over {span}: {winners.iloc[0]} stays the most probable{evidence}."

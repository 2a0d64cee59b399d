"""How conclusions move with the scale of the coefficients' prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError, positive_number
from evidence.reporting import figures, report, strength, text
from evidence.reporting.report import Section
from evidence.reporting.view import Table, Tabulated, View

# The default scales, over the analysis's own. A wide prior is the likelier to mislead, so look further below it.
_WIDE = 2
_AROUND_A_WIDE_PRIOR, _AROUND_A_NARROW_PRIOR = (1 / 16, 1 / 4, 1 / 2, 1, 2), (1 / 4, 1 / 2, 1, 2, 4)
_MOST_NAMED = 6  # terms in the finding

NOT_COMPUTED = Section(
    "Prior sensitivity",
    ["Not computed. It needs regression models and their data. Compare your own models again with other priors."],
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sensitivity(Tabulated):
    """Results across scales of the prior.

    Attributes
    ----------
    table : DataFrame
        One row for each ``scale`` and ``model`` (or ``term``): ``log_bf``, its ``std_error``, ``probability``,
        ``probability_error`` and ``reliable``.
    scale : float
        The scale of the analysis itself. For a g-prior it is the square root of g / n.
    reference : str or None
        The model that the Bayes factors are against; None if they are those of including a term.
    warnings : tuple of str
        What the checks found at each scale.
    model_priors : DataFrame or None
        For a selection, one row for each ``prior`` over models and ``term``: its ``probability`` and that one's
        ``std_error``. The analysis's own prior comes first.
    """

    table: pd.DataFrame
    scale: float
    reference: str | None
    warnings: tuple[str, ...]
    model_priors: pd.DataFrame | None = None
    _scaled: str = "the effects' prior"
    _credit: Array | None = None  # in a selection, what each row's term adds by itself, as a log Bayes factor

    @property
    def changes(self) -> bool:
        """Whether the most probable model, or for a selection the median probability model, depends on the priors."""
        return len(self._chosen().drop_duplicates()) > 1 or bool(self._moved_by_model_priors())

    def _by_model_prior(self, column: str) -> pd.DataFrame:
        assert self.model_priors is not None
        wide = self.model_priors.pivot(index="prior", columns="term", values=column)
        return wide.loc[self.model_priors["prior"].unique(), self.model_priors["term"].unique()]

    def _moved_by_model_priors(self) -> list[str]:
        return [] if self.model_priors is None else _moving(self._by_model_prior("probability") >= 0.5)

    def _chosen(self) -> pd.DataFrame:
        probability = self._wide("probability")
        return probability >= 0.5 if self.reference is None else probability.eq(probability.max(axis=1), axis=0)

    def _wide(self, column: str) -> pd.DataFrame:
        name, table = self.table.columns[1], self.table.assign(credit=self._credit)
        return table.pivot(index="scale", columns=name, values=column)[self.table[name].unique()]

    def _view(self) -> View:
        """Return the finding, and Bayes factors and probabilities by scale."""
        log_bf, error, probability, its_error = map(
            self._wide, ("log_bf", "std_error", "probability", "probability_error")
        )
        header = (self.table.columns[1], *(f"{scale:.3g}" for scale in log_bf.index))
        order = probability.mean().sort_values(ascending=False, kind="stable").index
        factors = [(str(n), *map(text.briefly, log_bf[n], error[n])) for n in order if log_bf[n].notna().all()]
        shares = [(str(n), *map(text.share, probability[n], its_error[n])) for n in order]
        against = "for including each term" if self.reference is None else f"against {self.reference}"
        exported = self.table.assign(**{header[0]: [str(name) for name in self.table[header[0]]]})
        tables = {
            "log_bf": Table(f"Natural log Bayes factors {against}, by the prior's scale:", header, factors, exported),
            "probability": Table("Posterior probabilities, by the prior's scale:", header, shares, exported),
        }
        if self.model_priors is not None:
            chances, errors = self._by_model_prior("probability"), self._by_model_prior("std_error")
            rows = [(str(n), *map(text.share, chances[n], errors[n])) for n in order]
            caption = "Posterior probabilities, by the prior over models:"
            tables["model_priors"] = Table(caption, ("term", *chances.index), rows, None)
        hidden = ["log_bf"] if self.reference is None else []
        return View(self._finding(), tables, warnings=self.warnings, hidden=hidden)

    def _section(self) -> Section:
        """Show the Bayes factors themselves; for terms, those that the finding rests on."""
        view, plotted, quantity = self._view(), self.table, None
        tables = [self._factors_table(view.tables["log_bf"].header)]
        if self._credit is not None and (self.table["log_bf"] - self._credit).abs().max() > 0:
            # An interaction lends its parts its probability, so the probabilities alone would mislead.
            plotted, quantity = self.table.assign(log_bf=self._credit), "log_bf"
            tables += [_with_parts(table) for name, table in view.tables.items() if name == "model_priors"]
        elif self.reference is None:
            tables += [table for name, table in view.tables.items() if name != "log_bf"]
        data = (plotted, self.scale, self.reference)
        picture = report.image(
            "Sensitivity to the prior's scale", figures.sensitivity, *data, rows=14, quantity=quantity
        )
        return Section(NOT_COMPUTED.heading, [view.finding], tables, [picture])

    def _factors_table(self, header: Sequence[str]) -> Table:
        log_bf, errors = self._wide("log_bf" if self._credit is None else "credit"), self._wide("std_error")
        against = "for each term itself" if self.reference is None else f"against {self.reference}"
        if self.reference is not None and (log_bf.mean() <= 0).all():  # the same way round as the finding
            log_bf, against = -log_bf, f"for {self.reference} over each other model"
        names = [name for name in log_bf if log_bf[name].notna().all() and name != self.reference]
        rows = [(str(name), *map(strength.factor, log_bf[name], errors[name])) for name in names]
        return Table(f"Bayes factors {against}, by the prior's scale:", header, rows, None)

    @property
    def _under_model_priors(self) -> str:
        if self.model_priors is None:
            return ""
        return f", and under the {text.joined(list(self.model_priors['prior'].unique()))} priors over models"

    def _method(self) -> str:
        """Say in a sentence of the methods what was varied."""
        span = f"from {self.table['scale'].min():.3g} to {self.table['scale'].max():.3g}"
        return f"We repeated the analysis with the scale of {self._scaled} {span}{self._under_model_priors}."

    def _of_terms(self, span: str) -> str:
        """Say what holds, and under which of the two priors."""
        by_scale, by_prior = _moving(self._chosen()), self._moved_by_model_priors()
        both = f"over {span}{self._under_model_priors}"
        unvaried = " The prior over models was not varied." if self.model_priors is None else ""
        favoured, wavering = [], []
        if self._credit is not None:
            positive = self._wide("credit") >= 1
            favoured, wavering = list(positive.columns[positive.any()]), _moving(positive)
        sentences = [
            f"With {cause}, the median probability model gains or loses {text.joined(terms, _MOST_NAMED)}."
            for cause, terms in (("the scale", by_scale), ("the prior over models", by_prior))
            if terms
        ]
        if wavering:
            sentences.append(f"The evidence for {text.joined(wavering, _MOST_NAMED)} is positive at some scales only.")
        if not sentences:
            return f"The conclusion holds {both}: the median probability model stays the same.{unvaried}"
        lead = f"The conclusion changes {both}."
        if favoured and not wavering and not set(favoured).intersection([*by_scale, *by_prior]):
            lead = f"The same terms are favoured {both}."
        elif not (by_scale or by_prior):
            lead = f"The median probability model stays the same {both}."
        return " ".join([lead, *sentences]) + unvaried

    def _finding(self) -> str:
        chosen = self._chosen()
        span = f"scales from {chosen.index.min():.3g} to {chosen.index.max():.3g} of {self._scaled}"
        if self.reference is None:
            return self._of_terms(span)
        winners = chosen.idxmax(axis=1)
        if self.changes:
            spells = [
                f"{name} at {', '.join(f'{s:.3g}' for s in winners.index[winners == name])}"
                for name in winners.unique()
            ]
            changes = f"The conclusion changes with the scale of {self._scaled}"
            return f"{changes}: the most probable model is {'; '.join(spells)}."
        log_bf = self._wide("log_bf")
        lead = log_bf.pop(winners.iloc[0]) - log_bf.max(axis=1)
        words = " to ".join(dict.fromkeys(strength.strength(max(value, 0)) for value in (lead.min(), lead.max())))
        evidence = f", and its lead is {words} {strength.SCALE}" if len(log_bf.columns) else ""
        return f"The conclusion holds over {span}: {winners.iloc[0]} stays the most probable{evidence}."


def across_scales(
    own: float,
    scales: Sequence[float] | None,
    reference: str | None,
    at: Callable[[float], tuple[pd.DataFrame, Sequence[str]]],
    scaled: str = "the effect size's prior",
) -> Sensitivity:
    """Gather the rows and warnings that `at` gives for each scale over `own`, the scale of the analysis."""
    if scales is None:
        scales = [own * factor for factor in (_AROUND_A_WIDE_PRIOR if own > _WIDE else _AROUND_A_NARROW_PRIOR)]
    if np.ndim(scales) != 1 or not len(scales):
        raise EvidenceError(f"scales must be a list of positive numbers, not {scales!r}.")
    parts, warnings = [], []
    for scale in sorted({positive_number("scales", scale) for scale in scales}):
        rows, found = at(scale / own)
        parts.append(rows.reset_index())
        parts[-1].insert(0, "scale", scale)
        warnings += [f"At scale {scale:.3g}: {warning}" for warning in found]
    table = pd.concat(parts, ignore_index=True)
    credit = table.pop("credit").to_numpy() if "credit" in table else None
    return Sensitivity(
        table=table, scale=own, reference=reference, warnings=tuple(warnings), _scaled=scaled, _credit=credit
    )


def _with_parts(table: Table) -> Table:
    return replace(table, caption=f"{table.caption[:-1]}. A term's includes that of the interactions that hold it:")


def _moving(chosen: pd.DataFrame) -> list[str]:
    return list(chosen.columns[chosen.any() & ~chosen.all()])

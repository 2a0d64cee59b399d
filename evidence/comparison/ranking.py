"""The result of `compare`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._printable import printable
from evidence._types import Array
from evidence.comparison import saved_comparison
from evidence.comparison.bayes_factor import BayesFactor
from evidence.comparison.reportable import Reportable, shared_fields
from evidence.errors import EvidenceError, nearest
from evidence.estimation import result
from evidence.estimation.result import Estimate
from evidence.reporting import comparisons, effect_sections, figures, findings, report, text
from evidence.reporting.report import Section
from evidence.reporting.sections import diagnostics_section
from evidence.reporting.view import View
from evidence.storage import fields, schema
from evidence.storage.schema import Field

_POSTERIORS, _ROWS_OF_A_POSTERIOR = 2, 40  # in a report


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Reportable):
    """The result of `compare`."""

    _kind = "comparison"
    _results: dict[str, Estimate]
    _prior: Array
    _criteria: list[Array] = field(default_factory=list)  # each model's AIC and BIC, once they are known

    @property
    def results(self) -> Mapping[str, Estimate]:
        """Each model's own result."""
        return MappingProxyType(self._results)

    def _view(self) -> View:
        lead, *details = self._finding()
        return View(lead, {"models": comparisons.models_table(self.table)}, self.notes, self.warnings, (), details)

    def _finding(self) -> tuple[str, ...]:
        """Return the Bayes factor of the two best models, and the effects that tell them apart."""
        table = self._ranking()
        if len(table) == 1:
            view = self.results[table.index[0]]._view()
            return view.finding, *view.details
        best, second = table.index[:2]
        details = [comparisons.best_model(table)] if len(table) > 2 or np.ptp(self._prior) > 0 else []
        for name, rival in ((best, second), (second, best)):
            if (added := self._added(name, rival)) and (account := self.results[name]._account()) is not None:
                terms = [term for place, term in enumerate(account.sentences) if place in added]
                details += findings.of_added_terms(str(name), terms, account, favoured=name is best)
        if (others := self._other_differences(best, second)) and (
            self._added(best, second) or self._added(second, best)
        ):
            details.append(
                f"The two models also differ in their {text.joined(others)}, which the Bayes factor weighs too."
            )
        lead = self.bayes_factor(best, second)._view().finding
        return findings.paragraphs(lead, self._doubts, details, [self._conflict, self._sample.dropped])

    def _other_differences(self, name: str, rival: str) -> list[str]:
        """Name what tells two regressions apart, besides their terms."""
        first, second = self.results[name], self.results[rival]
        if first._setting is None or second._setting is None:
            return []
        families = [r.notes[0].partition(" regression")[0] if r.notes else "" for r in (first, second)]
        pairs = {
            "group terms": (set(first._setting.groups), set(second._setting.groups)),
            "families": families,
            "priors": (first._setting.prior, second._setting.prior),
        }
        return [what for what, (own, other) in pairs.items() if own != other]

    def _added(self, name: str, rival: str) -> list[int]:
        """Return the places of the terms that one regression has and another lacks."""
        own, other = self.results[name]._setting, self.results[rival]._setting
        if own is None or other is None or not other.sample.methods:
            return []
        known = [set(term.split(":")) for term in other.terms]
        return [place for place, term in enumerate(own.terms) if set(term.split(":")) not in known]

    def _sections(self) -> list[Section]:
        table, shown = self._ranking(), self._view().shown
        picture = report.image("Posterior model probabilities", figures.models, table, rows=len(table), top=len(table))
        found, name = [Section("Models", (), shown, [picture] if len(table) > 1 else [])], self._richest
        if (account := self.results[name]._account()) is not None:
            found += effect_sections.effects_sections(account, f"Effects in the model {name}")
        else:
            posteriors = [
                replace(own, caption=f"{own.caption[:-1]} of {name}:", rows=own.rows[:_ROWS_OF_A_POSTERIOR])
                for name in table.index[:_POSTERIORS]
                for own in self.results[name]._view().tables.values()
            ]
            found.append(Section("Parameters", (), posteriors))
        return [*found, diagnostics_section({name: self.results[name]._run() for name in table.index})]

    @property
    def _richest(self) -> str:
        """The best model; or the second, if that has all its terms and more, so that it shows what is at stake."""
        if len(self.results) == 1:
            return self._best
        best, second = self._ranking().index[:2]
        return second if self._added(second, best) and not self._added(best, second) else best

    def _methods(self) -> list[str]:
        own = {name: r._setting.sample.methods if r._setting else () for name, r in self.results.items()}
        prior = dict(zip(self.results, self._prior.tolist(), strict=True))
        return comparisons.methods(prior, own, with_criteria=self._classical() is not None)

    def _content(self) -> dict[str, Any]:
        self._classical()  # a file holds no data to compute them from later
        return schema.write(_SAVED, self)

    def _classical(self) -> Array | None:
        """Return AIC and BIC if any model is a regression. They need statsmodels, so they wait for their first use."""
        if not self._criteria and any(r._rescalable for r in self.results.values()):
            found = [r._rescalable.criteria() if r._rescalable else (np.nan, np.nan) for r in self.results.values()]
            self._criteria.append(np.array(found))
        return _if_any(self._criteria)

    @property
    def table(self) -> pd.DataFrame:
        """One row a model, the most probable first.

        The columns are ``log_z``, ``std_error``, ``log_bf`` (against the first row), ``log_bf_error``, ``prior``,
        ``probability``, ``probability_error``, ``n_evals``, ``reliable`` and ``warnings``; and for regressions, ``aic``
        and ``bic``.
        """
        return self._ranking(self._classical())

    @property
    def _best(self) -> str:
        scores = [r.log_z for r in self.results.values()] + np.log(self._prior)
        return list(self.results)[int(np.argmax(scores))]

    def _ranking(self, criteria: Array | None = None) -> pd.DataFrame:
        names, results = list(self.results), list(self.results.values())
        log_z, error = np.array([(r.log_z, r.std_error) for r in results]).T
        score = log_z + np.log(self._prior)
        probability = special.softmax(score)
        best, unshared = self._best, self._doubted(names)
        factors = [self.bayes_factor(name, best) for name in names]
        # One row at a time, since the matrix for thousands of models would take gigabytes.
        gradients = (p * (np.arange(len(names)) == row) - p * probability for row, p in enumerate(probability))
        variance = np.where(probability > 0, error, 0) ** 2
        columns = {
            "log_z": log_z,
            "std_error": error,
            "log_bf": [factor.log_bf for factor in factors],
            "log_bf_error": [factor.std_error for factor in factors],
            "prior": self._prior,
            "probability": probability,
            "probability_error": np.sqrt([row**2 @ variance for row in gradients]),
            "n_evals": [r.n_evals for r in results],
            "reliable": [r.reliable and not unshared for r in results],
            "warnings": [" ".join(r.warnings) for r in results],
        }
        columns |= {} if criteria is None else {"aic": criteria[:, 0], "bic": criteria[:, 1]}
        # pandas would turn a name such as None, or a tuple, into something that no longer finds its model.
        alike = len(set(map(type, names))) == 1 and all(name == name for name in names)
        index = pd.Index(names, dtype=None if alike else object, name="model", tupleize_cols=False)
        return pd.DataFrame(columns, index=index).iloc[np.argsort(-score, kind="stable")]

    @property
    def reliable(self) -> bool:
        """Whether every estimate is reliable, they can be compared, and the data do not contradict the best model."""
        return all(r.reliable for r in self.results.values()) and not self._doubted(list(self.results))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every model's warnings, under its name."""
        # A model that lacks a real effect is overdispersed too, and loses for it. Only the winner's misfit misleads.
        best = self._best
        own = {
            name: [w for w in r.warnings if w not in _of_the_fit(r, name is best)] for name, r in self.results.items()
        }
        found = (*(printable(warning) for _, warning in self._doubts), *comparisons.gathered(own))
        improper = {name: r._improper for name, r in self.results.items()}
        if self._unshared(list(self.results)):
            found += (comparisons.unshared(improper) if len(set(improper.values())) > 1 else comparisons.OTHER_LINKS,)
        other_data = self._of_other_data(list(self.results))
        return found if other_data is None else (other_data, *found)

    @property
    def notes(self) -> tuple[str, ...]:
        """The rows, coding and priors of the regressions among the models."""
        priors = {r._setting.prior for r in self.results.values() if r._setting}
        found = comparisons.gathered({name: r.notes for name, r in self.results.items()})
        return (*found, comparisons.OTHER_PRIORS) if len(priors) > 1 else found

    def bayes_factor(self, numerator: str, denominator: str) -> BayesFactor:
        """Return the Bayes factor of one model over another.

        Parameters
        ----------
        numerator, denominator : str
            The models' names.

        Returns
        -------
        BayesFactor
        """
        for name in (numerator, denominator):
            if name not in self.results:
                raise EvidenceError(f"There is no model {name!r}.{nearest(name, self.results)}")
        a, b = self.results[numerator], self.results[denominator]
        error = 0.0 if a is b else math.hypot(a.std_error, b.std_error)
        dof = min(a.dof, b.dof)
        if 0 < error < math.inf and a.dof > 0 and b.dof > 0:
            inverse = sum((r.std_error / error) ** 4 / r.dof for r in (a, b))  # Welch-Satterthwaite
            dof = 1 / inverse if inverse else math.inf
        reliable = a.reliable and b.reliable and not self._doubted([numerator, denominator])
        return BayesFactor(
            numerator=numerator,
            denominator=denominator,
            log_bf=a.log_z - b.log_z,
            std_error=error,
            dof=dof,
            reliable=reliable,
        )

    def _unshared(self, names: list[str]) -> bool:
        """Outside regressions the names of parameters are the user's to choose, so only their number is checked."""
        chosen = [self.results[name] for name in names]
        links = {r._setting.link for r in chosen if r._setting and r._improper}
        return (
            max(len({len(r._improper) for r in chosen}), len({r._improper for r in chosen if r._setting}), len(links))
            > 1
        )

    def _doubted(self, names: list[str]) -> bool:
        """Whether Bayes factors among these models are undefined, or the data contradict the best of them."""
        best = self._best if len(names) == len(self.results) else max(names, key=lambda name: self.results[name].log_z)
        undefined = self._unshared(names) or self._of_other_data(names) is not None
        return undefined or (len(set(names)) > 1 and bool(_misfit(self.results[best])))

    def _of_other_data(self, names: list[str]) -> str | None:
        """Return the warning if two of these models observe different data. Regressions were checked beforehand."""
        known = [(name, rows) for name in names if (rows := self.results[name]._rows) is not None]
        distinct = {repr(rows): (name, rows) for name, rows in known if self.results[name]._setting is None}
        for name, rows in distinct.values():
            for other, theirs in known:
                if not rows.alike(theirs):
                    return comparisons.other_data({other: theirs.used, name: rows.used})
        return None


def _misfit(estimate: Estimate) -> str:
    return estimate._setting.misfit if estimate._setting else ""


def _of_the_fit(estimate: Estimate, is_best: bool) -> list[str]:
    """Return the warnings on a model's assumptions that a comparison leaves out, or gives in its own name."""
    if estimate._setting is None:
        return []
    doubts = [printable(warning) for _, warning in estimate._setting.doubts]
    return doubts if is_best else [*doubts, estimate._setting.misfit]


def _if_any(criteria: list[Array]) -> Array | None:
    return criteria[0] if criteria and np.isfinite(criteria[0]).any() else None


_SAVED = {
    "results": Field("_results", fields.record, write=result.to_contents, read=result.from_contents),
    "prior": Field("_prior"),
    "criteria": Field("_criteria", write=_if_any, read=lambda saved: [] if saved is None else [saved], default=None),
}


def from_content(content: dict[str, Any]) -> Comparison:
    """Rebuild a saved comparison, or raise a ValueError."""
    schema.require(_SAVED, "a comparison", content)
    own = schema.read(_SAVED, content)
    saved_comparison.check_comparison(content)
    return Comparison(**own, **shared_fields(content))

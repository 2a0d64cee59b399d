"""Comparing a few named models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._printable import printable
from evidence._types import Array, FilePath, Seed, Workers
from evidence.comparison.provenance import Provenance
from evidence.comparison.reportable import Reportable, diagnostics_section, shared_fields
from evidence.comparison.resources import Means
from evidence.comparison.sensitivity import Sensitivity, across_scales
from evidence.errors import EvidenceError, nearest, positive_number
from evidence.estimation import result
from evidence.estimation.budget import Budget
from evidence.estimation.checkpoint import identity, opened
from evidence.estimation.estimate import run
from evidence.estimation.likelihood_cache import LikelihoodCache
from evidence.estimation.result import Estimate
from evidence.integration.sampling import student_interval
from evidence.models.model import Built, Model, joint_of
from evidence.parallel.pools import Pool
from evidence.parallel.workers import pool_of
from evidence.reporting import figures, report, strength, text
from evidence.reporting.drawing import drawable
from evidence.reporting.report import Section
from evidence.reporting.view import Displayed, Table, View
from evidence.selection import saved_results
from evidence.storage import fields
from evidence.storage.journal import Journal


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesFactor(Displayed):
    """The evidence of one model over that of another.

    Attributes
    ----------
    numerator, denominator : str
        The two models.
    log_bf : float
        The natural log of the Bayes factor; positive if it favours `numerator`.
    std_error : float
        The standard error of `log_bf`.
    dof : float
        The degrees of freedom of `std_error`.
    reliable : bool
        Whether both estimates are reliable, and can be compared.
    """

    numerator: str
    denominator: str
    log_bf: float
    std_error: float
    dof: float
    reliable: bool

    def _view(self) -> View:
        ahead, behind = (self.numerator, self.denominator)[:: 1 if self.log_bf >= 0 else -1]
        size, doubt = abs(self.log_bf), "" if self.reliable else "NOT RELIABLE: "
        figure = f"natural log {text.with_error(size, self.std_error)}"
        low, high = self.interval()
        if not (low > 0 or high < 0):
            return View(
                f"{doubt}{ahead} and {behind} cannot be told apart within the Monte Carlo error "
                f"(Bayes factor: {figure})."
            )
        return View(
            f"{doubt}The data favour {ahead} over {behind} by a Bayes factor of "
            f"{strength.factor(size, self.std_error)} ({figure}), which is {strength.strength(size)} {strength.SCALE}."
        )

    @property
    def value(self) -> float:
        """The Bayes factor itself; infinite past 1e308."""
        return math.inf if self.log_bf > 709.78 else math.exp(self.log_bf)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a Student confidence interval for `log_bf`.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        low, high : float
        """
        return student_interval(self.log_bf, self.std_error, self.dof, level)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Reportable):
    """The result of `compare`."""

    _kind = "comparison"
    _results: dict[str, Estimate]
    _prior: Array

    @property
    def results(self) -> Mapping[str, Estimate]:
        """Each model's own result."""
        return MappingProxyType(self._results)

    def _view(self) -> View:
        table = self.table
        rows = [
            (
                str(r.Index),
                text.with_error(r.log_z, r.std_error),
                text.with_error(r.log_bf, r.log_bf_error),
                f"{r.prior:.3g}",
                text.share(r.probability, r.probability_error),
                text.yes_or_no(r.reliable),
            )
            for r in table.itertuples()
        ]
        header = ("model", "log Z", "log BF", "prior", "probability", "reliable")
        caption = "Natural logs; Bayes factors are against the first row; ± is one standard error:"
        top = self.bayes_factor(*table.index[:2]) if len(table) > 1 else self.results[table.index[0]]
        exported = table.rename(index=str)
        return View(top._view().finding, {"models": Table(caption, header, rows, exported)}, self.notes, self.warnings)

    @drawable
    def _sections(self) -> list[Section]:
        ranked = {name: self.results[name] for name in self.table.index}
        if len(ranked) == 1:
            models = Section("Result", (), [*self._view().shown, *next(iter(ranked.values()))._view().tables.values()])
        else:
            picture = report.image("Posterior model probabilities", figures.models, self, len(ranked), top=len(ranked))
            models = Section("Models", (), self._view().shown, [picture])
        return [models, diagnostics_section(ranked)]

    def _content(self) -> dict[str, Any]:
        return {"results": {name: result.to_content(r) for name, r in self.results.items()}, "prior": self._prior}

    @property
    def table(self) -> pd.DataFrame:
        """One row a model, the most probable first.

        The columns are ``log_z``, ``std_error``, ``log_bf`` (against the first row), ``log_bf_error``, ``prior``,
        ``probability``, ``probability_error``, ``n_evals``, ``reliable`` and ``warnings``.
        """
        names, results = list(self.results), list(self.results.values())
        log_z, error = np.array([(r.log_z, r.std_error) for r in results]).T
        score = log_z + np.log(self._prior)
        probability = special.softmax(score)
        best, unshared = names[int(np.argmax(score))], self._unshared(names)
        factors = [self.bayes_factor(name, best) for name in names]
        # One row at a time, since the matrix for thousands of models would take gigabytes.
        slopes = (p * (np.arange(len(names)) == row) - p * probability for row, p in enumerate(probability))
        variance = np.where(probability > 0, error, 0) ** 2
        columns = {
            "log_z": log_z,
            "std_error": error,
            "log_bf": [factor.log_bf for factor in factors],
            "log_bf_error": [factor.std_error for factor in factors],
            "prior": self._prior,
            "probability": probability,
            "probability_error": np.sqrt([row**2 @ variance for row in slopes]),
            "n_evals": [r.n_evals for r in results],
            "reliable": [r.reliable and not unshared for r in results],
            "warnings": [" ".join(r.warnings) for r in results],
        }
        # pandas would turn a name such as None, or a tuple, into something that no longer finds its model.
        alike = len(set(map(type, names))) == 1 and all(name == name for name in names)
        index = pd.Index(names, dtype=None if alike else object, name="model", tupleize_cols=False)
        return pd.DataFrame(columns, index=index).iloc[np.argsort(-score, kind="stable")]

    @property
    def reliable(self) -> bool:
        """Whether every estimate is reliable, and they can be compared."""
        return all(r.reliable for r in self.results.values()) and not self._unshared(list(self.results))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every model's warnings, under its name."""
        found = self._gathered("warnings")
        if self._unshared(list(self.results)):
            listed = "; ".join(f"{n}: {', '.join(r._improper) or 'none'}" for n, r in self.results.items())
            found += (
                f"The models do not share their improper priors ({listed}), so Bayes factors are undefined. "
                "Use proper priors.",
            )
        return found

    @property
    def notes(self) -> tuple[str, ...]:
        """The rows, coding and priors of the regressions among the models."""
        return self._gathered("notes")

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
        reliable = a.reliable and b.reliable and not self._unshared([numerator, denominator])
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
        return len({len(r._improper) for r in chosen}) > 1 or len({r._improper for r in chosen if r._rows}) > 1

    def _gathered(self, attribute: str) -> tuple[str, ...]:
        owners: dict[str, list[str]] = {}
        for name, own in self.results.items():
            for line in getattr(own, attribute):
                owners.setdefault(line, []).append(printable(name))
        return tuple(
            line if len(who) == len(self.results) else f"{', '.join(who)}: {line}" for line, who in owners.items()
        )


def compare(
    models: Mapping[str, Model | Estimate],
    *,
    prior_odds: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    n: int | None = None,
    method: str = "auto",
    max_evals: int | None = None,
    workers: Workers = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Comparison:
    """Compare models by their evidence.

    Parameters
    ----------
    models : mapping of str to Model or Estimate
        Models are estimated, each with randomness of its own; results are taken as they are.
    prior_odds : mapping of str to float, or sequence of float, optional
        Each model's relative prior probability. By default they are equal.
    tol, n, method, max_evals, workers, progress
        As in `estimate`, for each model.
    checkpoint : path, optional
        As in `estimate`. One file serves all the models.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Comparison

    Raises
    ------
    EvidenceError
        If two regressions were fitted to different rows or responses.
    """
    if not isinstance(models, Mapping) or not models:
        raise EvidenceError("models must map names to models or results, as in {'small': a, 'large': b}.")
    prior = _prior_probabilities(prior_odds, list(models))
    _require_same_rows(models)
    budget = Budget.checked(tol, n, max_evals, method)
    subject = (
        f"{name}: {model.log_z if isinstance(model, Estimate) else identity(joint_of(model))}"
        for name, model in models.items()
    )
    ours = all(isinstance(m, Estimate) or joint_of(m).abilities.built_in for m in models.values())
    with opened(checkpoint, subject, rng) as (journal, seed), pool_of(workers, our_code=ours) as pool:
        provenance = Provenance.now(seed)
        results = _estimated(models, budget, provenance.stream(0), pool, journal, progress)
    rerun = partial(_sensitivity, budget, Means(workers, journal, progress))
    regressions = all(r._rescalable is not None for r in results.values())
    return Comparison(_results=results, _prior=prior, _provenance=provenance, _rerun=rerun if regressions else None)


def of_one(only: Estimate, seed: int | None) -> Comparison:
    """Wrap a single result, so that it can be reported."""
    provenance = replace(Provenance.now(0), seed=seed)
    return Comparison(_results={"the model": only}, _prior=np.ones(1), _provenance=provenance, _rerun=None)


def from_content(content: dict[str, Any]) -> Comparison:
    """Rebuild a saved comparison, or raise a ValueError."""
    fields.record("results", fields.record("a comparison", content, ("results", "prior"))["results"])
    results = {name: result.from_content(saved) for name, saved in content["results"].items()}
    saved_results.check_comparison(content)
    return Comparison(_results=results, _prior=content["prior"], **shared_fields(content))


def _estimated(
    models: Mapping[str, Model | Estimate],
    budget: Budget,
    rng: np.random.Generator,
    pool: Pool,
    journal: Journal | None,
    progress: bool | None,
) -> dict[str, Estimate]:
    joints = {name: joint_of(model) for name, model in models.items() if not isinstance(model, Estimate)}
    # Opening a book checks its model, and all must pass before anything is written.
    books = {name: LikelihoodCache.of(journal, str(name), joint) for name, joint in joints.items()}
    results = {
        name: model if isinstance(model, Estimate) else run(joints[name], budget, stream, pool, books[name], progress)
        for (name, model), stream in zip(models.items(), rng.spawn(len(models)), strict=True)
    }
    if all(r.log_z == -math.inf for r in results.values()):
        raise EvidenceError("No model has any evidence above zero. Estimate each one and read its warnings.")
    return results


def _sensitivity(budget: Budget, means: Means, own: Comparison, scales: Sequence[float] | None) -> Sensitivity:
    regressions = {name: r._rescalable for name, r in own.results.items() if r._rescalable is not None}
    reference, rng = own.table.index[0], own._provenance.stream(1)

    def at(factor: float) -> tuple[pd.DataFrame, Sequence[str]]:
        other = own
        if factor != 1:
            models = {name: Built(regression.rescaled(factor).joint()) for name, regression in regressions.items()}
            other = replace(own, _results=_estimated(models, budget, rng, pool, journal, means.progress))
        factors = [other.bayes_factor(name, reference) for name in regressions]
        rows = other.table.loc[list(regressions)].assign(
            log_bf=[f.log_bf for f in factors], std_error=[f.std_error for f in factors]
        )
        return rows[["log_bf", "std_error", "probability", "probability_error", "reliable"]], other.warnings * (
            other is not own
        )

    with means.again() as (pool, journal):
        return across_scales(next(iter(regressions.values())).prior_scale, scales, reference, at)


def _prior_probabilities(odds: Mapping[str, float] | Sequence[float] | None, names: list[str]) -> Array:
    if isinstance(odds, pd.Series) and not isinstance(odds.index, pd.RangeIndex):
        odds = odds.to_dict()
    if isinstance(odds, Mapping):
        if set(odds) != set(names):
            raise EvidenceError(f"prior_odds must name exactly the models {names}, not {list(odds)}.")
        odds = [odds[name] for name in names]
    odds = [1.0] * len(names) if odds is None else odds
    if np.ndim(odds) != 1 or len(odds) != len(names):
        raise EvidenceError(f"prior_odds must hold one number for each of the {len(names)} models.")
    weights = np.array([positive_number("prior_odds", value) for value in odds])
    return weights / weights.sum()


def _require_same_rows(models: Mapping[str, Model | Estimate]) -> None:
    every = {name: m._rows if isinstance(m, Estimate) else joint_of(m).rows for name, m in models.items()}
    known = [(name, rows) for name, rows in every.items() if rows is not None]
    for index, (name, rows) in enumerate(known):
        for other, theirs in known[:index]:
            if not rows.same_as(theirs):
                raise EvidenceError(
                    f"{other!r} ({theirs.used} rows) and {name!r} ({rows.used} rows) were fitted to different rows or "
                    "responses, so their evidence cannot be compared. Drop incomplete rows first, with data.dropna()."
                )

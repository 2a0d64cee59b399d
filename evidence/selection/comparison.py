"""Comparing a few named models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array, Seed
from evidence.errors import EvidenceError, generator, nearest, positive_number
from evidence.estimation import estimate
from evidence.integration.design import student_interval
from evidence.models.model import Model, joint_of
from evidence.reporting import text
from evidence.runs.result import Estimate


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesFactor:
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

    def __repr__(self) -> str:
        names = text.printable(f"{self.numerator} over {self.denominator}")
        return f"log BF ({names}) = {text.with_error(self.log_bf, self.std_error)}" + " NOT RELIABLE" * (
            not self.reliable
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


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    results : mapping of str to Estimate
        Each model's own result.
    """

    results: Mapping[str, Estimate]
    _prior: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return _comparison, (dict(self.results), self._prior)

    def __repr__(self) -> str:
        rows = [
            (
                name,
                text.with_error(r.log_z, r.std_error),
                text.with_error(r.log_bf, r.log_bf_error),
                f"{r.prior:.3g}",
                text.share(r.probability),
                "yes" if r.reliable else "NO",
            )
            for name, r in self.table.iterrows()
        ]
        header = ("model", "log Z", "log BF", "prior", "probability", "reliable")
        legend = "Logs are natural; log BF is against the first row; ± is one standard error."
        return "\n".join([text.table(header, rows), "", legend, *text.remarks(self.notes, self.warnings)])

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
        factors = [self.bayes_factor(name, names[int(np.argmax(score))]) for name in names]
        slopes = np.diag(probability) - np.outer(probability, probability)
        columns = {
            "log_z": log_z,
            "std_error": error,
            "log_bf": [factor.log_bf for factor in factors],
            "log_bf_error": [factor.std_error for factor in factors],
            "prior": self._prior,
            "probability": probability,
            "probability_error": np.sqrt(slopes**2 @ np.where(probability > 0, error, 0) ** 2),
            "n_evals": [r.n_evals for r in results],
            "reliable": [r.reliable and not self._unshared(names) for r in results],
            "warnings": [" ".join(r.warnings) for r in results],
        }
        return pd.DataFrame(columns, index=pd.Index(names, name="model")).iloc[np.argsort(-score, kind="stable")]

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
        if 0 < error < math.inf:
            dof = 1 / sum((r.std_error / error) ** 4 / r.dof for r in (a, b))  # Welch-Satterthwaite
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
        """Names of parameters are the user's to choose, so only their number can be checked."""
        return len({len(self.results[name]._improper) for name in names}) > 1

    def _gathered(self, attribute: str) -> tuple[str, ...]:
        owners: dict[str, list[str]] = {}
        for name, result in self.results.items():
            for line in getattr(result, attribute):
                owners.setdefault(line, []).append(str(name))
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
    workers: int | None = None,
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
    seeds = generator(rng).integers(2**63, size=len(models))
    results = {
        name: model
        if isinstance(model, Estimate)
        else estimate(
            model,
            tol=tol,
            n=n,
            method=method,
            max_evals=max_evals,
            workers=workers,
            progress=progress,
            rng=int(seed),
        )
        for (name, model), seed in zip(models.items(), seeds, strict=True)
    }
    if all(result.log_z == -math.inf for result in results.values()):
        raise EvidenceError("No model has any evidence above zero. Estimate each one and read its warnings.")
    return _comparison(results, prior)


def _comparison(results: dict[str, Estimate], prior: Array) -> Comparison:
    return Comparison(MappingProxyType(results), prior)


def _prior_probabilities(odds: Mapping[str, float] | Sequence[float] | None, names: list[str]) -> Array:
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

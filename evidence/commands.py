"""What each command does, and its result as JSON."""

import json
import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from evidence import datasets, priors
from evidence.errors import EvidenceError, one_of, whole_number
from evidence.estimation import estimate
from evidence.models import from_table
from evidence.models.from_file import load_model
from evidence.models.glm import glm
from evidence.models.model import Built
from evidence.reporting import text
from evidence.runs.result import Estimate
from evidence.selection import comparison, subsets
from evidence.selection.outcome import Selection
from evidence.tables.files import read_table

_MOST_PARAMETERS_SHOWN = 30
_PRIORS: dict[str, Callable[..., Any]] = {
    "normal": lambda scale=5.0: priors.Normal(scale=scale),
    "cauchy": priors.Cauchy,
    "t": priors.StudentT,
    "g": priors.GPrior,
    "zellner-siow": priors.ZellnerSiow,
}
_MODEL_PRIORS: dict[str, Callable[..., Any]] = {
    "uniform": lambda: "uniform",
    "bernoulli": priors.Bernoulli,
    "beta-binomial": priors.BetaBinomial,
}


@dataclass(frozen=True)
class Output:
    """One result, for people and for programs."""

    text: str
    content: dict[str, Any]

    def __str__(self) -> str:
        return self.text

    def with_notes(self, notes: list[str]) -> "Output":
        """Add what the reader of the file had to decide."""
        return Output("\n".join([self.text, *text.remarks(notes, ())]), self.content | {"file_notes": notes})


def demo(options: Namespace) -> Output:
    """Rank the paper's four models, each with an intercept, and then weigh all subsets."""
    table = datasets.german_credit(coding="numeric")
    models = {f"{s} predictors": glm("bad ~ " + " + ".join(table.columns[:s]), table) for s in (5, 10, 15, 20)}
    ranked = _compared(comparison.compare(models, tol=0.001, rng=options.seed))
    weighed = _selected(subsets.select("bad ~ .", datasets.german_credit(), rng=options.seed), 100, coefficients=False)
    return Output(
        f"German credit: the first 5, 10, 15 and 20 attributes, coded as numbers\n\n{ranked}\n\n\n"
        f"German credit: every subset of the 20 attributes, with categories as categories\n\n{weighed}",
        {"compare": ranked.content, "select": weighed.content},
    )


def compare(options: Namespace) -> Output:
    """Compare formulas on the rows of a file that are complete for all of them."""
    table, settings, notes = _table(options)
    models = {
        formula: Built(
            from_table.regression(formula, table, standardize=True, alongside=options.formulas, **settings)[0].joint()
        )
        for formula in options.formulas
    }
    return _compared(comparison.compare(models, **_effort(options))).with_notes(notes)


def select(options: Namespace) -> Output:
    """Weigh the subsets of a formula's terms."""
    top = whole_number("--top", options.top, minimum=1)
    model_prior = _prior("--model-prior", options.model_prior, _MODEL_PRIORS)
    table, settings, notes = _table(options)
    space = {
        "model_prior": model_prior,
        "always": options.always,
        "max_terms": options.max_terms,
        "search": options.search,
    }
    return _selected(
        subsets.select(options.formulas[0], table, **space, **settings, **_effort(options)), top
    ).with_notes(notes)


def run(options: Namespace) -> Output:
    """Estimate the model in one file, or compare those in several."""
    paths = [Path(name) for name in options.files]
    if len({path.resolve() for path in paths}) < len(paths):
        raise EvidenceError("A file is listed twice.")
    short = len({path.stem for path in paths}) == len(paths)
    models = {path.stem if short else str(path): load_model(path) for path in paths}
    if len(models) > 1:
        return _compared(comparison.compare(models, **_effort(options)))
    return _estimated(estimate(*models.values(), **_effort(options)))


def as_json(output: Output) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(_finite(output.content), indent=2, allow_nan=False)


def _effort(options: Namespace) -> dict[str, Any]:
    return {"tol": options.tol, "max_evals": options.max_evals, "workers": options.workers, "rng": options.seed}


def _table(options: Namespace) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    prior = options.prior and _prior("--prior", options.prior, _PRIORS)
    table, notes = read_table(
        options.file,
        encoding=options.encoding,
        decimal=options.decimal,
        sheet=options.sheet,
        header=not options.no_header,
    )
    return (
        table,
        {"family": options.family, "prior": prior, "success": options.success, "trials": options.trials},
        notes,
    )


def _prior(flag: str, spec: str, makers: dict[str, Callable[..., Any]]) -> Any:
    """Read NAME or NAME:NUMBER,NUMBER."""
    name, _, numbers = spec.partition(":")
    maker = makers[one_of(flag, name.lower(), makers)]
    try:
        return maker(*(float(number) for number in numbers.split(",") if numbers))
    except EvidenceError:
        raise
    except (TypeError, ValueError) as error:
        raise EvidenceError(f"{flag} {spec} has the wrong numbers after its colon. See --help.") from error


def _selected(result: Selection, top: int, coefficients: bool = True) -> Output:
    names = ("search", "median_model", "rough_probability", "r_hat", "reliable", "warnings", "notes")
    content = {
        "n_models": len(result.models),
        "models": result.models.head(top).to_dict("records"),
        "inclusion": result.inclusion.reset_index().to_dict("records"),
        "coefficients": result.coefficients.reset_index().to_dict("records"),
        **{name: getattr(result, name) for name in names},
    }
    rows = [
        (c.Index, *(f"{v + 0.0:.4g}" for v in (c.mean, c.sd, c.lower, c.upper)))
        for c in result.coefficients.itertuples()
    ]
    averaged = "\n\nAveraged over models, in the data's units:\n" + text.table(
        ("coefficient", "mean", "sd", "2.5%", "97.5%"), rows
    )
    return Output(str(result) + averaged * coefficients, content)


def _estimated(result: Estimate) -> Output:
    content = {
        name: getattr(result, name)
        for name in ("log_z", "std_error", "n_evals", "method", "reliable", "warnings", "notes")
    }
    content["diagnostics"] = asdict(result.diagnostics)
    if result.log_z == -math.inf:
        return Output(str(result), content)
    summary = result.summary()
    rows = [(name, *(f"{value:.4g}" for value in row)) for name, row in summary.head(_MOST_PARAMETERS_SHOWN).iterrows()]
    shown = text.table(("parameter", "mean", "sd", "2.5%", "median", "97.5%"), rows)
    more = f"\n... and {len(summary) - len(rows)} more; --json lists all." * (len(summary) > len(rows))
    return Output(f"{result}\n\n{shown}{more}", content | {"posterior": summary.reset_index().to_dict("records")})


def _compared(result: comparison.Comparison) -> Output:
    models = [
        row | {"warnings": result.results[row["model"]].warnings}
        for row in result.table.reset_index().to_dict("records")
    ]
    return Output(
        str(result),
        {"models": models, "reliable": result.reliable, "warnings": result.warnings, "notes": result.notes},
    )


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

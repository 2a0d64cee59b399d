"""What each command does, and its result as JSON."""

import json
import math
from argparse import Namespace
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from evidence import datasets
from evidence.errors import EvidenceError
from evidence.estimation import estimate
from evidence.models.from_file import load_model
from evidence.models.glm import glm
from evidence.reporting import text
from evidence.runs.result import Estimate
from evidence.selection import comparison

_MOST_PARAMETERS_SHOWN = 30


@dataclass(frozen=True)
class Output:
    """One result, for people and for programs."""

    text: str
    content: dict[str, Any]

    def __str__(self) -> str:
        return self.text


def demo(options: Namespace) -> Output:
    """Rank the paper's four models, each with an intercept."""
    table = datasets.german_credit(coding="numeric")
    models = {f"{s} predictors": glm("bad ~ " + " + ".join(table.columns[:s]), table) for s in (5, 10, 15, 20)}
    ranked = _compared(comparison.compare(models, tol=0.001, rng=options.seed))
    title = "German credit: models of the first 5, 10, 15 and 20 attributes, coded as numbers"
    return Output(f"{title}\n\n{ranked}", ranked.content)


def run(options: Namespace) -> Output:
    """Estimate the model in one file, or compare those in several."""
    paths = [Path(name) for name in options.files]
    if len({path.resolve() for path in paths}) < len(paths):
        raise EvidenceError("A file is listed twice.")
    short = len({path.stem for path in paths}) == len(paths)
    models = {path.stem if short else str(path): load_model(path) for path in paths}
    settings = {
        "tol": options.tol,
        "max_evals": options.max_evals,
        "workers": options.workers,
        "rng": options.seed,
    }
    if len(models) > 1:
        return _compared(comparison.compare(models, **settings))
    return _estimated(estimate(*models.values(), **settings))


def as_json(output: Output) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(_finite(output.content), indent=2, allow_nan=False)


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

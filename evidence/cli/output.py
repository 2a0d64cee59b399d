"""A command's result, as text and as JSON."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

from evidence.comparison.ranking import Comparison
from evidence.estimation.result import Estimate
from evidence.reporting import text
from evidence.selection.outcome import Selection


@dataclass(frozen=True)
class Output:
    """One result: for people, for programs, and itself."""

    text: str
    content: dict[str, Any]
    result: Any = None

    def __str__(self) -> str:
        return self.text

    def with_lines(self, lines: list[str], **content: Any) -> "Output":
        """Add to the text and to the JSON."""
        return Output("\n".join([self.text, *text.remarks(lines, ())]), self.content | content, self.result)


def as_json(output: Output) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(_finite(output.content), indent=2, allow_nan=False)


def selected(result: Selection, top: int, coefficients: bool = True) -> Output:
    """Return the output of a selection, with its `top` models."""
    names = ("finding", "search", "median_model", "rough_probability", "r_hat", "reliable", "warnings", "notes")
    content = {
        "n_models": len(result.models),
        "models": result.models.head(top).to_dict("records"),
        "inclusion": result.inclusion.reset_index().to_dict("records"),
        "coefficients": result.coefficients.reset_index().to_dict("records"),
        "effects": result.effects.reset_index().to_dict("records"),
        "groups": result.groups.reset_index().to_dict("records"),
        "coefficients_if_included": result.coefficients_if_included.reset_index().to_dict("records"),
        **{name: getattr(result, name) for name in names},
    }
    return Output(str(result) + (_hidden_table(result, "effects") if coefficients else ""), content, result)


def _hidden_table(result: Selection | Estimate, name: str) -> str:
    table = result._view().tables.get(name)
    return "" if table is None else f"\n\n{table}"


def estimated(result: Estimate) -> Output:
    """Return the output of one estimate."""
    content = {
        name: getattr(result, name)
        for name in ("log_z", "std_error", "n_evals", "method", "reliable", "warnings", "notes")
    }
    content["diagnostics"] = asdict(result.diagnostics)
    content |= {"reach": result.reach, "modes": result.modes.to_dict("records")}
    if result.log_z > -math.inf:
        content["posterior"] = result.summary().reset_index().to_dict("records")
    return Output(str(result) + _hidden_table(result, "posterior"), content, result)


def compared(result: Comparison) -> Output:
    """Return the output of a comparison."""
    models = [
        row | {"warnings": result.results[row["model"]].warnings}
        for row in result.table.reset_index().to_dict("records")
    ]
    names = ("finding", "reliable", "warnings", "notes")
    return Output(str(result), {"models": models} | {name: getattr(result, name) for name in names}, result)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

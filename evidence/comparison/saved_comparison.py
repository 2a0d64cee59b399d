"""The checks of a saved comparison, and of the parts that a saved selection has too."""

import math
from typing import Any

import numpy as np
import pandas as pd

from evidence.comparison.sensitivity import Sensitivity
from evidence.storage import fields
from evidence.storage.fields import ANY, POSITIVE, SHARE, SIZE

_MOST_SCALES = 100  # only the default five are saved
_PLOTTED = (-1e300, 1e300)  # an axis needs room for its margins
_VARIED = ("log_bf", "std_error", "probability", "probability_error", "reliable")


def check_comparison(content: dict[str, Any]) -> None:
    """Raise a ValueError unless `content`, whose estimates are sound, could be that of a comparison."""
    results = content["results"]
    prior = fields.array("prior", content["prior"], [len(results)], SHARE)
    possible = any(p > 0 and saved["log_z"] > -math.inf for p, saved in zip(prior, results.values(), strict=True))
    fields.require(possible, "some model", "have evidence and a prior above zero")
    fields.require(abs(prior.sum() - 1) < 1e-6, "prior", "sum to one")
    if content.get("criteria") is not None:
        fields.array("criteria", content["criteria"], (len(results), 2), nan=True)
    check_shared(content, "model", list(results))


def check_shared(content: dict[str, Any], subject: str, names: list[Any]) -> None:
    """Check the sensitivity of the models or terms with these `names`."""
    if content["sensitivity"] is not None:
        _check_sensitivity(content["sensitivity"], subject, names)


def _check_sensitivity(saved: Any, subject: str, names: list[Any]) -> None:
    fields.record("sensitivity", saved, ("table", "scale", "reference", "warnings"))
    fields.number("the prior's scale", saved["scale"], POSITIVE)
    fields.texts("the sensitivity's warnings", saved["warnings"])
    references = names if subject == "model" else [None]
    known = not isinstance(saved["reference"], np.ndarray | pd.DataFrame) and saved["reference"] in references
    fields.require(known, "the sensitivity's reference", "be a model of a comparison")
    table = fields.table("sensitivity", saved["table"], ("scale", subject, *_VARIED))
    scales = np.unique(fields.column("sensitivity", table, "scale", POSITIVE))
    whole = len(scales) <= _MOST_SCALES and len(table) == len(scales) * len(names)
    fields.require(whole and set(table[subject]) == set(names), "sensitivity", f"have each {subject} at each scale")
    for key, within in zip(_VARIED, (ANY, SIZE, SHARE, SIZE), strict=False):
        fields.column("sensitivity", table, key, within, nan=within is not SHARE)
    fields.shaped("reliable in sensitivity", table["reliable"].to_numpy(), [None], "b")
    figures = np.r_[table[list(_VARIED[:4])].to_numpy(float).ravel(), saved["scale"] ** np.array([1.0, -1.0])]
    fields.array("the sensitivity's figures", figures[np.isfinite(figures)], [None], _PLOTTED)
    # The scales go on a logarithmic axis, whose margins and ticks reach far beyond them.
    fields.array("the scales over the prior's own", scales / saved["scale"], [None], (1e-3, 1e3))
    fields.text("what was scaled", saved.get("_scaled", ""))
    if saved.get("_credit") is not None:
        credit = fields.array("the terms' credit", saved["_credit"], [len(table)], nan=True)
        fields.array("the terms' credit", credit[np.isfinite(credit)], [None], _PLOTTED)
    if saved.get("model_priors") is not None:
        others = fields.table("model_priors", saved["model_priors"], ("prior", "term", "probability", "std_error"))
        fields.texts("the priors over models", tuple(others["prior"]))
        fields.require(set(others["term"]) == set(names), "model_priors", "have each term")
        for key, within in (("probability", SHARE), ("std_error", SIZE)):
            fields.column("model_priors", others, key, within, nan=within is SIZE)
    Sensitivity(**saved)._view()  # it is small, and laying it out finds rows that repeat

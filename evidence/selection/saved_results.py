"""The checks of a saved comparison or selection. Its estimates and its design have their own."""

import math
from typing import Any

import numpy as np
import pandas as pd

from evidence.comparison.sensitivity import Sensitivity
from evidence.regression.linear_model import FAMILY_NAMES
from evidence.selection.model_table import METHODS
from evidence.selection.space import MOST_TERMS
from evidence.storage import fields
from evidence.storage.fields import ANY, LOG, POSITIVE, SHARE, SIZE
from evidence.tables.design import Design
from evidence.tables.formula import label

_MOST_SCALES = 100  # only the default five are saved
_MOST_DRAWS = 64_000  # four times what a selection keeps; a prediction multiplies each by every row
_PLOTTED = (-1e300, 1e300)  # an axis needs room for its margins

_MODELS = ("log_z", "std_error", "log_bf", "log_bf_null", "probability", "method", "reliable")
_INCLUSION = ("prior", "probability", "std_error", "log_bf", "log_bf_error")
_COEFFICIENTS = ("mean", "sd", "lower", "upper", "probability")
_VARIED = ("log_bf", "std_error", "probability", "probability_error", "reliable")


def check_comparison(content: dict[str, Any]) -> None:
    """Raise a ValueError unless `content`, whose estimates are sound, could be that of a comparison."""
    results = content["results"]
    prior = fields.array("prior", content["prior"], [len(results)], SHARE)
    possible = any(p > 0 and saved["log_z"] > -math.inf for p, saved in zip(prior, results.values(), strict=True))
    fields.require(possible, "some model", "have evidence and a prior above zero")
    fields.require(abs(prior.sum() - 1) < 1e-6, "prior", "sum to one")
    _check_shared(content, "model", list(results))


def check_selection(content: dict[str, Any], design: Design) -> None:
    """Raise a ValueError unless `content` could be that of a selection with this design."""
    fields.text("search", content["search"], ("enumerate", "stochastic"))
    fields.number("rough_probability", content["rough_probability"], SHARE)
    fields.number("r_hat", content["r_hat"], SIZE, nan=True)
    fields.flag("reliable", content["reliable"])
    fields.texts("warnings", content["warnings"])
    fields.texts("notes", content["notes"])
    fields.texts("the estimates' names", tuple(fields.record("estimates", content["estimates"])))

    terms = [label(term) for term in design.formula.terms]
    fields.require(len(terms) <= MOST_TERMS, "the terms", f"number at most {MOST_TERMS}")
    inclusion = fields.table("inclusion", content["inclusion"], _INCLUSION, "term")
    fields.require(list(inclusion.index) == terms, "inclusion", "list the formula's terms")
    for key, within in zip(_INCLUSION, (SHARE, SHARE, SIZE, ANY, SIZE), strict=True):
        fields.column("inclusion", inclusion, key, within, nan=within is not SHARE)
    _check_models(content, len(terms))

    coefficients = fields.table("coefficients", content["coefficients"], _COEFFICIENTS, "coefficient")
    fields.require(len(coefficients) == len(design.raw_spreads()), "coefficients", "match the formula's terms")
    for key, within in zip(_COEFFICIENTS, (ANY, SIZE, ANY, ANY, SHARE), strict=True):
        fields.column("coefficients", coefficients, key, within, nan=within is not SHARE)
    fields.text("family", content["average"]["family"], FAMILY_NAMES)
    draws = fields.array("draws", content["average"]["draws"], (None, len(design.owner)), nan=True)
    fields.require(0 < len(draws) <= _MOST_DRAWS, "draws", f"number from 1 to {_MOST_DRAWS:,}")
    _check_shared(content, "term", terms)


def _check_models(content: dict[str, Any], n_terms: int) -> None:
    models = fields.table("models", content["models"], _MODELS)
    for key, within in zip(_MODELS, (LOG, SIZE, ANY, ANY, SHARE), strict=False):
        fields.column("models", models, key, within, nan=within in (SIZE, ANY))
    fields.shaped("reliable in models", models["reliable"].to_numpy(), [None], "b")
    methods = [fields.text("a method", method, METHODS) for method in fields.items("methods", content["methods"], list)]
    codes = fields.shaped("method in models", models["method"].to_numpy(), [None], "iu")
    fields.require(0 <= codes.min() <= codes.max() < len(methods), "method in models", "be among the methods")

    bits = fields.shaped("membership", content["membership"], (len(models), math.ceil(n_terms / 8)), "u")
    last = int(bits[:, -1].max())
    fields.require(bits.itemsize == 1 and not last >> (n_terms % 8 or 8), "membership", "have one bit for each term")
    # Repeats would compress to nothing, and yet each would get a tuple of names.
    keys = np.sort(np.ascontiguousarray(bits).view(f"S{bits.shape[1]}").ravel(), kind="stable")
    fields.require((keys[1:] != keys[:-1]).all(), "the models", "differ")


def _check_shared(content: dict[str, Any], subject: str, names: list[Any]) -> None:
    provenance = fields.record("provenance", content["provenance"], ("seed", "software"))
    fields.text("software", provenance["software"])
    if provenance["seed"] is not None:
        fields.count("seed", provenance["seed"], below=math.inf)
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
    Sensitivity(**saved)._view()  # it is small, and laying it out finds rows that repeat

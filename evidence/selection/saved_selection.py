"""The checks of a saved selection. Its estimates and its design have their own."""

import math
from typing import Any

import numpy as np

from evidence.comparison.saved_comparison import check_shared
from evidence.regression.families.registry import FAMILIES
from evidence.selection.model_table import METHODS
from evidence.selection.space import MOST_TERMS
from evidence.storage import fields
from evidence.storage.fields import ANY, LOG, SHARE, SIZE
from evidence.tables.design import Design
from evidence.tables.formula import label

_MOST_DRAWS = 64_000  # four times what a selection keeps; a prediction multiplies each by every row

_MODELS = ("log_z", "std_error", "log_bf", "log_bf_null", "probability", "method", "reliable")
_INCLUSION = ("prior", "probability", "std_error", "log_bf", "log_bf_error")
_COEFFICIENTS = ("mean", "sd", "lower", "upper", "probability")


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
    fields.text("family", content["average"]["family"], tuple(FAMILIES))
    draws = fields.array("draws", content["average"]["draws"], (None, len(design.owner)), nan=True)
    fields.require(0 < len(draws) <= _MOST_DRAWS, "draws", f"number from 1 to {_MOST_DRAWS:,}")
    check_shared(content, "term", terms)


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

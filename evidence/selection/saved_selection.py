"""The checks of a saved selection. Its estimates and its design have their own."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evidence.comparison.saved_comparison import check_shared
from evidence.formulas import saved_design
from evidence.formulas.formula import label
from evidence.regression.families.classes import MOST_CLASSES
from evidence.regression.families.registry import FAMILIES
from evidence.selection.averaging import Average
from evidence.selection.group_draws import GroupDraws
from evidence.selection.model_table import METHODS
from evidence.selection.space import MOST_TERMS
from evidence.storage import fields
from evidence.storage.fields import ANY, LOG, SHARE, SIZE

_MOST_DRAWS = 64_000  # four times what a selection keeps; a prediction multiplies each by every row

_MODELS = ("log_z", "std_error", "log_bf", "log_bf_null", "probability", "method", "reliable")
_INCLUSION = ("prior", "probability", "std_error", "log_bf", "log_bf_error")
_COEFFICIENTS = ("mean", "sd", "lower", "upper", "probability")


def average_content(average: Average) -> dict[str, Any]:
    """Return the draws with their design as plain data."""
    plain = {name: getattr(average, name) for name in ("family", "draws", "classes", "size_column", "success")}
    return {"design": saved_design.to_content(average.design), **plain, "groups": average.groups.to_content()}


def average(saved: Any) -> Average:
    """Rebuild the draws with their design, or raise a ValueError."""
    fields.record("average", saved, ("design", "family", "draws"))
    design, family = saved_design.from_content(saved["design"]), fields.text("family", saved["family"], tuple(FAMILIES))
    classes, kind = fields.items("classes", saved.get("classes", ())), FAMILIES[family]
    distinct = all(type(level) in (str, int, float) for level in classes) and len(set(map(str, classes))) == len(
        classes
    )
    fields.require(distinct and len(set(classes)) == len(classes), "classes", "be distinct text or numbers")
    fields.require(2 <= len(classes) <= MOST_CLASSES if kind.categorical else not classes, "classes", "suit the family")
    fields.require(design.formula.intercept or not kind.ordered, "an ordinal design", "have an intercept")
    draws = fields.array("draws", saved["draws"], (None, None), nan=True)
    fields.require(0 < len(draws) <= _MOST_DRAWS, "draws", f"number from 1 to {_MOST_DRAWS:,}")
    size, success = (
        None if saved.get(key) is None else fields.text(key, saved[key]) for key in ("size_column", "success")
    )
    found = Average(design, family, draws, classes, size, success)
    groups = GroupDraws.from_content(saved.get("groups"), len(draws))
    others = [len(kind.own) + len(groups.names)]
    if not groups.codings:
        others.append(0)  # version 1 has none
    fields.require(draws.shape[1] - len(found.owner) in others, "draws", f"not have the shape {draws.shape}")
    fields.require(not (groups.codings and kind.categorical), "this family", "have no groups")
    return replace(found, groups=groups)


def check_names(name: str, estimates: Any) -> None:
    """Raise a ValueError unless the estimates are listed by text."""
    fields.texts("the estimates' names", tuple(fields.record(name, estimates)))


def check_selection(content: dict[str, Any], average: Average) -> None:
    """Raise a ValueError unless `content` could be that of a selection with these draws."""
    terms = [label(term) for term in average.design.formula.terms]
    fields.require(len(terms) <= MOST_TERMS, "the terms", f"number at most {MOST_TERMS}")
    names = (*_INCLUSION, "log_bf_matched") if "if_included" in content else _INCLUSION  # version 1 has neither
    inclusion = fields.table("inclusion", content["inclusion"], names, "term")
    fields.require(list(inclusion.index) == terms, "inclusion", "list the formula's terms")
    for key, within in zip(names, (SHARE, SHARE, SIZE, ANY, SIZE, ANY), strict=False):
        fields.column("inclusion", inclusion, key, within, nan=within is not SHARE)
    _check_models(content, len(terms))

    size = average.n_raw
    fields.require(len(_coefficients("coefficients", content)) == size, "coefficients", "match the formula's terms")
    if "if_included" in content:
        known = _coefficients("if_included", content).index.isin(content["coefficients"].index)
        fields.require(known.all() and len(known) <= size, "if_included", "list some of the coefficients")
    if content.get("tests") is not None:
        tests = fields.table("tests", content["tests"], ("statistic", "dof", "p"))
        fields.require(len(tests) == len(terms), "tests", "have a row for each term")
        for key, within in zip(tests, (SIZE, ANY, SHARE), strict=True):
            fields.column("tests", tests, key, within, nan=True)
    check_shared(content, "term", terms)


def _coefficients(name: str, content: dict[str, Any]) -> pd.DataFrame:
    table = fields.table(name, content[name], _COEFFICIENTS, "coefficient")
    for key, within in zip(_COEFFICIENTS, (ANY, SIZE, ANY, ANY, SHARE), strict=True):
        fields.column(name, table, key, within, nan=within is not SHARE)
    return table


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

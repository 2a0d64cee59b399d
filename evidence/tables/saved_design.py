"""A design as plain data, and back. A saved transform is run only if it is plain arithmetic."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from evidence.tables.coding import FactorCoding, TermCoding
from evidence.tables.design import Design, Factors
from evidence.tables.formula import Formula

_FUNCTIONS = {
    "C",
    "I",
    "abs",
    "bs",
    "cc",
    "center",
    "cr",
    "cs",
    "exp",
    "log",
    "log10",
    "log1p",
    "log2",
    "offset",
    "poly",
    "scale",
    "sqrt",
}
_SYNTAX = (
    ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop, ast.Constant, ast.Name,
    ast.Load, ast.List, ast.Tuple, ast.keyword,
)  # fmt: skip


def to_content(design: Design) -> dict[str, Any]:
    """Return all that prediction needs."""
    formula = vars(design.formula) | {
        name: sorted(getattr(design.formula, name)) for name in ("expressions", "from_dot")
    }
    terms = [
        vars(coding)
        | {"factors": [vars(f) | {"levels": None if f.levels is None else _plain(f.levels)} for f in coding.factors]}
        for coding in design.codings
    ]
    return {"formula": formula, "terms": terms, "states": design.factors.states}


def from_content(content: dict[str, Any]) -> Design:
    """Undo `to_content`."""
    saved = content["formula"]
    formula = Formula(**saved | {name: frozenset(saved[name]) for name in ("expressions", "from_dot")})
    codings = []
    for term in content["terms"]:
        factors = (
            FactorCoding(**f | {"levels": None if f["levels"] is None else pd.Index(f["levels"])})
            for f in term["factors"]
        )
        codings.append(TermCoding(**term | {"factors": tuple(factors)}))
    refused = frozenset(code for code in formula.expressions if not _is_arithmetic(code))
    return Design(formula, Factors(formula, content["states"], refused), tuple(codings))


def _plain(levels: pd.Index) -> list[Any]:
    return (levels if levels.dtype.kind in "biuf" else levels.astype(str)).tolist()


def _is_arithmetic(code: str) -> bool:
    def allowed(node: ast.AST) -> bool:
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            known = name in _FUNCTIONS or (name.startswith("np.") and isinstance(vars(np).get(name[3:]), np.ufunc))
            return known and all(map(allowed, [*node.args, *node.keywords]))
        return isinstance(node, _SYNTAX) and all(map(allowed, ast.iter_child_nodes(node)))

    # Where quotes and backticks mix, our reading of the code might differ from formulaic's.
    if "`" in code and re.search("['\"#\\\\]", code):
        return False
    try:
        return allowed(ast.parse(re.sub(r"`[^`]*`", "column", code).strip(), mode="eval"))
    except SyntaxError:
        return False

"""R's and patsy's spellings in a formula. Only what would otherwise be an error is rewritten."""

import re
from dataclasses import dataclass

import pandas as pd

from evidence.errors import EvidenceError
from evidence.files.columns import Table
from evidence.formulas.formula import LONGEST_FORMULA, shortened

_NAME = r"(?:`[^`]*+`|[^\W\d][\w.]*+)"
_TOKEN = re.compile(rf"""{_NAME}|'[^']*+'|"[^"]*+"|[\d.]++(?:[eE][-+]?\d++)?|\*\*|\s++|.""", re.DOTALL)
_FUNCTIONS = {"factor": "C", "as.factor": "C", "ordered": "C", "as.ordered": "C", "relevel": "C", "as.numeric": "I"}
_CONTRASTS = re.compile(r"(contrast\s*=\s*)?(Treatment|Sum|Helmert|Diff|Poly|contr\.\w+)\b")
_REFERENCE = re.compile(
    r"""(?:contrast\s*=\s*)?(?P<call>(?:Treatment|contr\.treatment)\s*\(\s*)?(?:(?:reference|ref|base)\s*=\s*)?"""
    r"""(?P<level>'[^']*'|"[^"]*"|-?[\d.]+|True|False)\s*(?(call)\))"""
)
_QUOTED = re.compile("'[^'`]*'|\"[^\"`]*\"")
_DEEPEST = 50


@dataclass(frozen=True)
class Respelled:
    """A formula in our spelling; the expression for the trials, after ``cbind``; and whether contrasts were dropped."""

    text: str
    trials: str | None = None
    had_contrasts: bool = False
    # The code of each category with a reference level; that level; and the place of the first, which R counts as 1.
    references: tuple[tuple[str, str, int], ...] = ()


def respelled(text: str, table: Table) -> Respelled:
    """Rewrite a formula, or one term. A power that would vanish is an error."""
    if not isinstance(text, str) or len(text) > LONGEST_FORMULA or (tree := _nested(text)) is None:
        return Respelled(text)
    writer, trials = _Writer(table), None
    words = [part for part in tree if not (isinstance(part, str) and part.isspace())]
    if words[:1] == ["cbind"] and words[2:3] == ["~"] and isinstance(words[1], list):
        sides = [writer.written(side, "I").strip() for side in _arguments(words[1])]
        if len(sides) != 2 or not all(sides):
            raise EvidenceError("cbind takes the successes and the failures, as in 'cbind(yes, no) ~ x'.")
        hits = sides[0] if re.fullmatch(_NAME, sides[0]) else f"I({sides[0]})"
        tree, trials = [hits, " ", *tree[tree.index("~") :]], f"I(({sides[0]}) + ({sides[1]}))"
    return Respelled(writer.written(tree, None), trials, writer.had_contrasts, tuple(writer.references))


_Tree = list["str | _Tree"]


def _nested(text: str) -> _Tree | None:
    """Return the tokens, with a list for each bracket; or None, to leave the complaint to the parser."""
    open_lists: list[_Tree] = [[]]
    for token in _TOKEN.findall(text):
        if token == "(":
            inner: _Tree = []
            open_lists[-1].append(inner)
            open_lists.append(inner)
        elif token == ")":
            open_lists.pop()
        else:
            open_lists[-1].append(token)
        if not 0 < len(open_lists) < _DEEPEST:
            return None
    return open_lists[0] if len(open_lists) == 1 else None


def _arguments(inside: _Tree) -> list[_Tree]:
    found: list[_Tree] = [[]]
    for part in inside:
        if part == ",":
            found.append([])
        else:
            found[-1].append(part)
    return found


class _Writer:
    def __init__(self, table: Table) -> None:
        self._table, self.had_contrasts = table, False
        self.references: list[tuple[str, str, int]] = []

    def written(self, tree: _Tree, call: str | None) -> str:
        """Write out a part of the formula's algebra, or of the code inside the outermost `call`."""
        pieces: list[str] = []
        operand = ""  # the last name, number, call or bracket
        for position, part in enumerate(tree):
            if isinstance(part, list):
                name = (
                    pieces.pop()
                    if position and isinstance(tree[position - 1], str) and re.fullmatch(_NAME, pieces[-1])
                    else ""
                )
                piece = self._call(name, part, call) if name else f"({self.written(part, call)})"
            elif part in ("^", "**") and call is None:
                piece = self._power(operand, part, tree[position + 1 : position + 3])
            elif part == "^":
                piece = "^" if call == "C" or self._is_a_truth(operand) else "**"
            else:
                is_called = position + 1 < len(tree) and isinstance(tree[position + 1], list)
                piece = part if call is None or is_called else self._name(part)
            pieces.append(piece)
            operand = operand if piece.isspace() else piece
        return "".join(pieces)

    def _call(self, name: str, inside: _Tree, call: str | None) -> str:
        first, *others = _arguments(inside)
        if name == "Q" and not others and re.fullmatch(_QUOTED, quoted := self.written(first, "Q").strip()):
            return f"`{quoted[1:-1]}`"
        if others and (name == "relevel" or (name == "C" and _CONTRASTS.match(self.written(others[0], name).strip()))):
            inside, self.had_contrasts = first, True
            if chosen := _REFERENCE.fullmatch(self.written(others[0], "Q").strip()):
                start = 0 if (chosen["call"] or "").startswith("Treatment") else 1
                self.references.append((self.written(first, name).strip(), chosen["level"].strip(), start))
        if name in _FUNCTIONS and len(_arguments(inside)) > 1:
            raise EvidenceError(f"{name}() takes one column here. Set its levels in the table, with pd.Categorical.")
        return f"{_FUNCTIONS.get(name, name)}({self.written(inside, call or name)})"

    def _name(self, word: str) -> str:
        """Quote a column's name that has dots, unless Python could read it as an attribute."""
        names, (stem, _, rest) = self._table.columns, word.partition(".")
        if word in ("TRUE", "FALSE") and word not in names:
            return word.capitalize()
        attribute = stem == "np" or (
            stem in names and (word not in names or hasattr(pd.Series, rest.partition(".")[0]))
        )
        return f"`{word}`" if rest and re.fullmatch(_NAME, word) and not attribute and word[0] != "`" else word

    def _is_a_truth(self, operand: str) -> bool:
        """Whether ^ after it is Python's exclusive or, which works on truths alone."""
        name = operand.strip("()` ")
        return bool(re.match(r"\(.*([<>]|[=!]=)", operand)) or (
            name in self._table.columns and self._table[name].dtype.kind == "b"
        )

    def _power(self, base: str, symbol: str, after: _Tree) -> str:
        exponent = next((part for part in after if isinstance(part, str) and not part.isspace()), "1")
        if exponent != "1" and re.fullmatch(rf"{_NAME}(\(.*\))?|\(\s*{_NAME}\s*\)", base, re.DOTALL):
            power = shortened(f"{base}^{exponent}")
            raise EvidenceError(f"In a formula {power} crosses a term with itself, and adds nothing. Write I({power}).")
        return symbol

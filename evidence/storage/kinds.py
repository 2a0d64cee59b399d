"""Telling the files that we wrote, in any release, from the user's own.

Exports carry no mark, so each is known by its header and by the form of every line. When a table's columns change, add
the new form here and keep the old. A report ends in a digest of its lines; earlier ones are known by their layout.
"""

import hashlib
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["saved result", "report", "CSV table", "Markdown table", "LaTeX table"]

_LONGEST_LINE = 2**26  # a plot is one line of a report; a user's file without line ends must not fill the memory

# In the layouts below, a letter stands for a column: t for text, n for a number, v for a verdict, b for a Bayes factor.
_CSV_LAYOUTS = {
    "model,log_z,std_error,log_bf,log_bf_error,prior,probability,probability_error,n_evals,reliable,warnings": (
        "tnnnnnnnnvt"
    ),
    "model,log_z,std_error,log_bf,log_bf_error,prior,probability,probability_error,n_evals,reliable,warnings,"
    "aic,bic": "tnnnnnnnnvtnn",
    "term,prior,probability,std_error,log_bf,log_bf_error,log_bf_matched": "tnnnnnn",
    "terms,log_z,std_error,log_bf,log_bf_null,probability,method,reliable": "tnnnnntv",
    "term,prior,probability,std_error,log_bf,log_bf_error": "tnnnnn",
    "coefficient,mean,sd,lower,upper,probability": "tnnnnn",
    "coefficient,mean,sd,lower,upper": "tnnnn",
    "parameter,mean,sd,lower,upper": "tnnnn",
    "parameter,mean,sd,lower,median,upper": "tnnnnn",
    "scale,model,log_bf,std_error,probability,probability_error,reliable": "ntnnnnv",
    "scale,term,log_bf,std_error,probability,probability_error,reliable": "ntnnnnv",
}
_SHOWN_LAYOUTS = {
    ("model", "log Z", "log BF", "prior", "probability", "reliable"): "tnnnnv",
    ("model", "log Z", "log BF", "prior", "probability", "reliable", "AIC", "BIC"): "tnnnnvnn",
    ("model", "log Z", "BF", "log BF", "prior", "probability", "reliable"): "tnbnnnv",
    ("model", "log Z", "BF", "log BF", "prior", "probability", "reliable", "AIC", "BIC"): "tnbnnnvnn",
    ("probability", "log Z", "log BF", "vs null", "method", "terms"): "nnnntt",
    ("probability", "log Z", "log BF", "BF vs null", "vs null", "method", "terms"): "nnnbntt",
    ("term", "prior", "probability", "BF", "log BF", "evidence"): "tnnbnt",
    ("term", "prior", "probability", "BF", "log BF", "matched BF", "matched log BF", "evidence"): "tnnbnbnt",
    ("term", "prior", "probability", "log BF", "evidence"): "tnnnt",
    ("coefficient", "mean", "sd", "2.5%", "97.5%"): "tnnnn",
    ("parameter", "mean", "sd", "2.5%", "97.5%"): "tnnnn",
}
_NUMBER = r"-?(?:\d++(?:\.\d++)?(?:e[-+]\d++)?|inf|nan)"
_CSV_CELLS = {"t": r'(?:[^",]*+|"(?:[^"]++|"")*+")', "n": f"(?:{_NUMBER})?", "v": "(?:True|False)"}
_SHOWN_CELLS = {"t": ".*", "n": f"(?:(?:[<>] )?{_NUMBER}(?: ± {_NUMBER})?)?", "v": "yes|NO"}
_SHOWN_CELLS["b"] = r"(?:[\d,.]++|10\^-?[\d.]++|infinity)?"
_SENSITIVITY_CELL = r"(?:[<>] 0\.9999|< 1e-300|-?\d+\.\d+(?:e-\d+)?|-?inf|nan)(?: ± \S+)?"
_ESCAPES = {
    **{"&lt;": "<", "&gt;": ">", r"\textless{}": "<", r"\textgreater{}": ">"},
    **{r"$\pm$": "±", "$-$": "-", r"\%": "%", r"\textasciicircum{}": "^"},
}

_REPORT_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">""".splitlines()
# Each line of a report without a digest becomes a letter, and the letters must spell its layout.
_REPORT_LINES = {
    "h": r"<title>[^<]*</title>|</?style>|(?::root|body|p, h1|h2|table|img|@media print) \{.*\}|</head>|<body>",
    "H": r"<h1>[^<]*</h1>",
    "f": r"<p><strong>[^<]*</strong></p>",
    "w": r'<p role="note" style="[^"]*">Warning: [^<]*</p>',
    "s": r'<p class="summary">[^<]*</p>',
    "n": r"<p>(?:The two methods disagree on|There are no likelihood-ratio tests|Left out, with a)[^<]*</p>",
    "c": r"<p>Logarithms are natural, and[^<]*</p>",
    "R": r"<h2>(?:Result|Terms|Models|Coefficients)</h2>",
    "S": r"<h2>Prior sensitivity</h2>",
    "D": r"<h2>Diagnostics</h2>",
    "M": r"<h2>Methods</h2>",
    "d": r"<p>(?:A tail index above|Every value is exact)[^<]*</p>",
    "e": r"<p>(?:Every model was weighed|Chains searched the models)[^<]*</p>",
    "p": r"<p>[^<]*</p>",
    "t": r'<(?:div|table|tr) style="[^"]*">|</(?:div|table|tr)>|<(?:p|th|td) style="[^"]*">[^<]*</(?:p|th|td)>',
    "i": r'<img alt="[^"]*" src="data:image/svg\+xml;base64,[^"]*">',
    "z": r"</body>|</html>",
}
_REPORT_LAYOUT = r"h{12}Hfw*s*(?:Rn?t*i*)+Spt*i*De?dt*i*M(?:ppp|pc)zz"


def sealed(page: str) -> str:
    """Return a report with the line by which it will be known as ours, and unedited."""
    return f"{page}\n{_seal(filter(None, page.split(chr(10))))}\n"


def _seal(lines: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for line in lines:
        digest.update(line.encode() + b"\n")
    return f"<!-- bayes-evidence {digest.hexdigest()} -->"


def is_ours(path: Path, kind: Kind) -> bool:
    """Whether the file is of this kind, with nothing added to it."""
    if kind == "saved result":
        return _is_saved(path)
    tests: dict[str, Callable[[Iterator[str]], bool]] = {
        "report": _is_report,
        "CSV table": _is_csv,
        "Markdown table": _is_markdown,
        "LaTeX table": _is_latex,
    }
    try:
        with open(path, encoding="utf-8") as file:
            lines = (line.rstrip("\n") for line in iter(partial(file.readline, _LONGEST_LINE), ""))
            return tests[kind](filter(None, lines))
    except UnicodeError:
        return False


def _is_saved(path: Path) -> bool:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive, archive.open("result.json") as member:
                arrays = all(re.fullmatch(r"result\.json|\d+\.npy", name) for name in archive.namelist())
                plain = archive.getinfo("result.json").compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
                return arrays and plain and member.read(64).startswith(b'{"format": "bayes-evidence"')
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError):
            return False


def _is_report(lines: Iterator[str]) -> bool:
    if list(islice(lines, len(_REPORT_HEAD))) != _REPORT_HEAD:
        return False
    rest = list(lines)
    if rest and rest[-1] == _seal([*_REPORT_HEAD, *rest[:-1]]):
        return True
    form = re.compile("|".join(f"(?P<{letter}>{line})" for letter, line in _REPORT_LINES.items()))
    letters = "".join(str(match and match.lastgroup) for match in map(form.fullmatch, rest))
    return bool(re.fullmatch(_REPORT_LAYOUT, letters))


def _is_csv(lines: Iterator[str]) -> bool:
    layout = _CSV_LAYOUTS.get(next(lines, ""))
    return layout is not None and all(map(re.compile(",".join(_CSV_CELLS[c] for c in layout)).fullmatch, lines))


def _is_markdown(lines: Iterator[str]) -> bool:
    def cells(line: str) -> list[str]:
        return _unescaped(line[2:-2].split(" | ")) if line.startswith("| ") and line.endswith(" |") else []

    columns = _columns(cells(next(lines, "")))
    if not columns or next(lines, "") != "|" + "".join(":---|" if c == ".*" else "---:|" for c in columns):
        return False
    return all(_fits(cells(line), columns) or line.startswith("Warning: ") for line in lines)


def _is_latex(lines: Iterator[str]) -> bool:
    def cells(line: str) -> list[str]:
        return _unescaped(line[:-3].split(" & ")) if line.endswith(r" \\") else []

    opening, upper, header, lower = (next(lines, "") for _ in range(4))
    columns = _columns(cells(header))
    alignment = "".join("l" if c == ".*" else "r" for c in columns)
    if not columns or (opening, upper, lower) != (rf"\begin{{tabular}}{{{alignment}}}", r"\hline", r"\hline"):
        return False
    after = next((line for line in lines if not _fits(cells(line), columns)), "")
    closed = (after, next(lines, "")) == (r"\hline", r"\end{tabular}")
    return closed and all(line.startswith("Warning: ") for line in lines)


def _unescaped(cells: list[str]) -> list[str]:
    return [re.sub("|".join(map(re.escape, _ESCAPES)), lambda match: _ESCAPES[match[0]], cell) for cell in cells]


def _columns(header: list[str]) -> list[str]:
    """Return the pattern of each column under this header, or none if it is no header of ours."""
    if len(header) > 1 and header[0] in ("model", "term") and all(re.fullmatch(_NUMBER, c) for c in header[1:]):
        return [_SHOWN_CELLS["t"], *[_SENSITIVITY_CELL] * len(header[1:])]
    return [_SHOWN_CELLS[letter] for letter in _SHOWN_LAYOUTS.get(tuple(header), "")]


def _fits(cells: list[str], columns: list[str]) -> bool:
    return len(cells) == len(columns) and all(map(re.fullmatch, columns, cells))

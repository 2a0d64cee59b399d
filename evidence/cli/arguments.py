"""The command line's commands and options."""

import argparse
from collections.abc import Sequence
from typing import NoReturn

from evidence._printable import printable
from evidence._version import __version__


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options; or exit, after the help or one line on what is wrong."""
    return _parser().parse_args(arguments)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"evidence: {printable(message)}. See '{self.prog} --help'.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="evidence", description="Bayesian evidence and Bayes factors, with error bars.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--seed", type=int, metavar="N", help="make the run repeatable")
        sub.add_argument("--json", action="store_true", help="print JSON and nothing else")
        sub.add_argument("--report", metavar="OUT.html", help="write a report with plots and prior sensitivity")
        sub.add_argument("--save", metavar="PATH", help="save the result, for evidence report or for load()")
        sub.add_argument("--no-sensitivity", action="store_true", help="leave it out of the report and the saved file")
        return sub

    command("demo", "weigh every subset of German credit's 20 attributes, and rank the paper's models")
    compare = command("compare", "compare regression models of a table")
    _add_table(compare, "+", "a model, such as 'y ~ a + b'")
    select = command("select", "weigh every subset of a formula's terms")
    _add_table(select, 1, "the largest model, such as 'y ~ .'")
    _add_space(select, "beta-binomial")
    for sub in (compare, select):
        families = ("logistic", "probit", "poisson", "negbin", "gaussian", "ordinal", "multinomial")
        sub.add_argument("--family", default="logistic", choices=families)
        sub.add_argument("--success", metavar="VALUE", help="the value of a binary response that counts as success")
        sub.add_argument("--trials", metavar="COLUMN", help="the number of trials, if the response counts successes")
        sub.add_argument("--order", metavar="LOW,...,HIGH", help="the classes of an ordinal response that is text")
    anova = command("anova", "weigh the main effects and interactions of a designed experiment")
    _add_table(anova, 1, "the largest model, such as 'y ~ a * b + (1 + a * b || id)'; every predictor is a category")
    _add_space(anova, "uniform")
    _add_t_test(command("ttest", "weigh an effect against none, for one sample, pairs or two samples"))
    run = command("run", "estimate the model in a Python file, or compare several")
    run.add_argument("files", nargs="+", metavar="MODEL.py", help="a file that defines a Model")
    run.add_argument("--explore", type=float, metavar="N", help="the calls to spend in looking for hidden modes")
    summary = "rebuild the report of a saved result, without recomputing"
    report = commands.add_parser("report", help=summary, description=summary)
    report.add_argument("saved", metavar="SAVED", help="a file written by --save or save()")
    report.add_argument("--report", "-o", metavar="OUT.html", help="by default SAVED, ending in .html")
    report.set_defaults(json=False)
    for sub, tol in ((compare, 0.01), (select, 0.005), (anova, 0.005), (run, 0.01)):
        sub.add_argument("--tol", type=float, default=tol, help=f"the standard error of log Z to reach (default {tol})")
        sub.add_argument("--max-evals", type=float, metavar="N", help="a cap on each model's likelihood calls")
        who = sub.add_mutually_exclusive_group()
        who.add_argument("--workers", type=int, metavar="N", help="the number of processes")
        who.add_argument("--scheduler", metavar="ADDRESS", help="use a Dask cluster, such as tcp://127.0.0.1:8786")
        sub.add_argument("--checkpoint", metavar="PATH", help="keep finished work here, and go on from it if it exists")
    return parser


def _add_table(sub: argparse.ArgumentParser, formulas: int | str, meaning: str) -> None:
    _add_file(sub)
    sub.add_argument("formulas", nargs=formulas, metavar="FORMULA", help=meaning)
    sub.add_argument(
        "--prior",
        help="hierarchical[:SCALE], normal[:SCALE], cauchy[:SCALE], t[:DF,SCALE], g[:G], zellner-siow[:SCALE] or "
        "jzs[:FIXED,RANDOM,CONTINUOUS]",
    )
    sub.add_argument(
        "--term-prior",
        action="append",
        default=[],
        metavar="TERM=PRIOR",
        help="one term's own prior, in the data's units: normal:MEAN,SCALE, normal:SCALE, cauchy:SCALE or t:DF,SCALE; "
        "may be repeated",
    )
    sub.add_argument("--group-prior", metavar="PRIOR", help="normal, cauchy or t as above, folded onto each group's sd")
    sub.add_argument("--freq-weights", metavar="COLUMN", help="how many times each row was seen")
    sub.add_argument("--var-weights", metavar="COLUMN", help="Gaussian: a row's variance is sigma^2 over this")
    sub.add_argument(
        "--within",
        action="append",
        default=[],
        metavar="FACTOR=LEVEL,...",
        help="for a table with a row for each person: a repeated-measures factor; may be repeated. "
        "Without --measures, the levels are the columns",
    )
    sub.add_argument(
        "--measures",
        action="append",
        default=[],
        metavar="COLUMN,...",
        help="the column of each cell of --within, the last factor changing fastest: names, FIRST..LAST or 'rt_*'",
    )


def _add_space(sub: argparse.ArgumentParser, default: str) -> None:
    meaning = f"uniform, bernoulli:P or beta-binomial[:A,B] (default {default})"
    sub.add_argument("--model-prior", default=default, metavar="PRIOR", help=meaning)
    sub.add_argument("--always", action="append", default=[], metavar="TERM", help="force a term in; may be repeated")
    sub.add_argument("--max-terms", type=int, metavar="N", help="the most terms in a model")
    sub.add_argument("--search", default="auto", choices=("auto", "enumerate", "stochastic"))
    sub.add_argument("--top", type=int, default=100, metavar="N", help="the models to list in JSON (default 100)")


def _add_t_test(sub: argparse.ArgumentParser) -> None:
    _add_file(sub)
    sub.add_argument("samples", nargs="+", metavar="COLUMN", help="one column, two columns, or 'y ~ group'")
    sub.add_argument("--paired", action="store_true", help="test the differences, taking the rows in order")
    sub.add_argument(
        "--pair-by", metavar="COLUMN", help="with 'y ~ group': pair the rows that share this column's value"
    )
    sub.add_argument("--unequal-variances", action="store_true", help="give each of two samples its own variance")
    sub.add_argument("--mu", type=float, default=0.0, help="the mean or difference under the null (default 0)")
    sub.add_argument("--scale", type=float, default=0.5**0.5, help="of the effect size's Cauchy prior (default 0.707)")
    sub.add_argument("--alternative", default="two-sided", choices=("two-sided", "greater", "less"))
    sub.add_argument(
        "--null-interval", type=float, nargs=2, metavar=("LOW", "HIGH"), help="effect sizes that count as none"
    )


def _add_file(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "file",
        metavar="FILE",
        help="CSV, Excel, Parquet, SPSS, Stata, SAS, R, JASP, jamovi or ARFF; - is standard input",
    )
    sub.add_argument(
        "--sheet",
        metavar="NAME",
        help="the sheet of a workbook, data frame of an R file, data set of a JASP file, or file of a zip",
    )
    sub.add_argument("--encoding", metavar="NAME", help="a text file's code page, such as cp1251")
    sub.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    sub.add_argument("--no-header", action="store_true", help="the file has no header; name its columns x1, x2, ...")
    sub.add_argument(
        "--no-labels", action="store_true", help="keep the codes of a statistics package's labelled values"
    )

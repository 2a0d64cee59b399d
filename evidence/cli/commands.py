"""What each command does."""

import importlib.util
import itertools
import os
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from evidence import datasets, priors
from evidence.cli.output import Output, compared, estimated, selected
from evidence.comparison.compare import compare
from evidence.comparison.ranking import of_one
from evidence.errors import EvidenceError, one_of, whole_number
from evidence.estimation.estimate import estimate
from evidence.estimation.result import Estimate
from evidence.loading import load
from evidence.models.adapters.from_file import load_model
from evidence.models.model import Built
from evidence.regression import from_table
from evidence.regression.glm import glm
from evidence.reporting import command_messages as say
from evidence.selection.select import select
from evidence.storage.atomic import check_target
from evidence.storage.kinds import Kind
from evidence.tables.columns import plain_level
from evidence.tables.files import read_table
from evidence.tables.formula import parse

_PRIORS: dict[str, Callable[..., Any]] = {
    "hierarchical": priors.Hierarchical,
    "normal": lambda scale=5.0: priors.Normal(scale=scale),
    "cauchy": priors.Cauchy,
    "t": priors.StudentT,
    "g": priors.GPrior,
    "zellner-siow": priors.ZellnerSiow,
}
_MODEL_PRIORS: dict[str, Callable[..., Any]] = {
    "uniform": lambda: "uniform",
    "bernoulli": priors.Bernoulli,
    "beta-binomial": priors.BetaBinomial,
}


def perform(options: Namespace) -> Output:
    """Run a command, and write the files that it was asked for."""
    if options.command == "report":
        path = options.report or os.path.splitext(options.saved)[0] + ".html"
        _check_targets({"report": path}, [options.saved])
        return Output(say.report(_reportable(load(options.saved)).report(path)), {})
    if options.command == "demo" and options.report is None:  # nobody named this file, so it must replace none
        names = (f"evidence-demo{f'-{i}' * (i > 1)}.html" for i in itertools.count(1))
        folder = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
        options.report = str(next(folder / name for name in names if not (folder / name).exists()))
    _check_targets(
        {"report": options.report, "saved result": options.save, None: getattr(options, "checkpoint", None)},
        getattr(options, "files", [getattr(options, "file", "")]),
    )
    if getattr(options, "scheduler", None) is None:
        return _computed(options)
    if importlib.util.find_spec("distributed") is None:
        raise EvidenceError("--scheduler needs Dask. Install it with: pip install 'bayes-evidence[dask]'")
    from evidence.parallel.cluster import connect

    with connect(options.scheduler) as options.workers:
        return _computed(options)


def _computed(options: Namespace) -> Output:
    output = {"demo": _demo, "compare": _compare, "select": _select, "run": _run}[options.command](options)
    varied = {"sensitivity": not options.no_sensitivity}
    if options.save:
        output.result.save(options.save, **({} if isinstance(output.result, Estimate) else varied))
        output = output.with_lines([say.saved(Path(options.save).expanduser().resolve())])
    if options.report:
        written = _reportable(output.result, options.seed).report(options.report, **varied)
        findings = [kept.finding for kept in getattr(output.result, "_kept", [])]
        output = output.with_lines(["", *findings, say.report(written)], report=str(written))
    return output


def _demo(options: Namespace) -> Output:
    """Rank the paper's four models, each with an intercept and under its prior, and then weigh all subsets."""
    table = datasets.german_credit(coding="numeric")
    models = {f"{s} predictors": glm("bad ~ " + " + ".join(table.columns[:s]), table) for s in (5, 10, 15, 20)}
    ranked = compared(compare(models, tol=0.001, rng=options.seed))
    subsets = select(
        "bad ~ .", datasets.german_credit(), prior=priors.Hierarchical(), model_prior="uniform", rng=options.seed
    )
    weighed = selected(subsets, 100, coefficients=False)
    return Output(
        say.demo(ranked.text, weighed.text),
        {"compare": ranked.content, "select": weighed.content},
        weighed.result,
    )


def _compare(options: Namespace) -> Output:
    """Compare formulas on the rows of a file that are complete for all of them."""
    table, settings, notes = _table(options)
    models = {
        formula: Built(
            from_table.regression(formula, table, standardize=True, alongside=options.formulas, **settings)[
                0
            ].checked_joint()
        )
        for formula in options.formulas
    }
    return compared(compare(models, **_effort(options))).with_lines(notes, file_notes=notes)


def _select(options: Namespace) -> Output:
    """Weigh the subsets of a formula's terms."""
    top = whole_number("--top", options.top, minimum=1)
    model_prior = _prior("--model-prior", options.model_prior, _MODEL_PRIORS)
    table, settings, notes = _table(options)
    space = {
        "model_prior": model_prior,
        "always": options.always,
        "max_terms": options.max_terms,
        "search": options.search,
    }
    return selected(select(options.formulas[0], table, **space, **settings, **_effort(options)), top).with_lines(
        notes, file_notes=notes
    )


def _run(options: Namespace) -> Output:
    """Estimate the model in one file, or compare those in several."""
    paths = [Path(name) for name in options.files]
    if len({path.resolve() for path in paths}) < len(paths):
        raise EvidenceError("A file is listed twice.")
    short = len({path.stem for path in paths}) == len(paths)
    models = {path.stem if short else str(path): load_model(path) for path in paths}
    if len(models) > 1:
        return compared(compare(models, explore=options.explore, **_effort(options)))
    return estimated(estimate(*models.values(), explore=options.explore, **_effort(options)))


def _check_targets(targets: dict[Kind | None, str | None], sources: list[str]) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace something else."""
    taken = [os.path.realpath(os.path.expanduser(source)) for source in sources if source]
    for kind, target in targets.items():
        if not target:
            continue
        path = os.path.realpath(os.path.expanduser(target))
        if path in taken or os.path.isdir(path) or not os.path.isdir(os.path.dirname(path)):
            raise EvidenceError(f"Cannot write {target}: it is an input, another output, a folder or in no folder.")
        if kind is not None:  # a checkpoint is added to, not replaced, and is checked when it is opened
            check_target(target, kind)
        taken.append(path)


def _reportable(result: Any, seed: int | None = None) -> Any:
    return of_one(result, seed) if isinstance(result, Estimate) else result


def _effort(options: Namespace) -> dict[str, Any]:
    effort = {name: getattr(options, name) for name in ("tol", "max_evals", "workers", "checkpoint")}
    return effort | {"rng": options.seed}


def _table(options: Namespace) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    prior = options.prior and _prior("--prior", options.prior, _PRIORS)
    table, notes = read_table(
        options.file,
        encoding=options.encoding,
        decimal=options.decimal,
        sheet=options.sheet,
        header=not options.no_header,
    )
    if options.order:
        table = _with_order(table, options.formulas[0], options.order.split(","))
    names = ("family", "success", "trials", "freq_weights", "var_weights")
    return table, {"prior": prior} | {name: getattr(options, name) for name in names}, notes


def _with_order(table: pd.DataFrame, formula: str, order: list[str]) -> pd.DataFrame:
    name, order = parse(formula, list(table.columns)).response, [level.strip() for level in order]
    if name not in table or len(set(order)) < len(order):
        raise EvidenceError("--order needs a response that is a plain column, and each of its values once.")
    values = table[name].map(lambda value: str(plain_level(value)), na_action="ignore")
    for value in values[values.notna() & ~values.isin(order)]:
        raise EvidenceError(f"--order lacks {value!r}, which {name!r} holds.")
    return table.assign(**{name: pd.Categorical(values, order, ordered=True)})


def _prior(flag: str, spec: str, makers: dict[str, Callable[..., Any]]) -> Any:
    """Read NAME or NAME:NUMBER,NUMBER."""
    name, _, numbers = spec.partition(":")
    maker = makers[one_of(flag, name.lower(), makers)]
    try:
        return maker(*(float(number) for number in numbers.split(",") if numbers))
    except EvidenceError:
        raise
    except (TypeError, ValueError) as error:
        raise EvidenceError(f"{flag} {spec} has the wrong numbers after its colon. See --help.") from error

"""What each command does."""

import importlib.util
import itertools
import os
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from evidence import datasets, priors
from evidence.classical.t_test import ttest
from evidence.cli import inputs
from evidence.cli.model_file import load_model
from evidence.cli.output import Output, compared, estimated, selected
from evidence.comparison.compare import compare
from evidence.errors import EvidenceError, whole_number
from evidence.estimation.estimate import estimate
from evidence.estimation.result import Estimate
from evidence.loading import load
from evidence.regression import from_table
from evidence.regression.effects.of_a_model import built
from evidence.regression.glm import glm
from evidence.reporting import command_messages as say
from evidence.selection.anova import anova
from evidence.selection.select import select
from evidence.storage.atomic import check_target
from evidence.storage.kinds import Kind


def perform(options: Namespace) -> Output:
    """Run a command, and write the files that it was asked for."""
    if options.command == "report":
        path = options.report or os.path.splitext(options.saved)[0] + ".html"
        _check_targets({"report": path}, [options.saved])
        return Output(say.report(load(options.saved).report(path)), {})
    if options.command == "demo" and options.report is None:  # nobody named this file, so it must replace none
        names = (f"evidence-demo-{i}.html" if i > 1 else "evidence-demo.html" for i in itertools.count(1))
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
    output = {"demo": _demo, "compare": _compare, "select": _select, "anova": _select, "ttest": _ttest, "run": _run}[
        options.command
    ](options)
    varied = {} if isinstance(output.result, Estimate) else {"sensitivity": not options.no_sensitivity}
    if options.save:
        output.result.save(options.save, **varied)
        output = output.with_lines([say.saved(Path(options.save).expanduser().resolve())])
    if options.report:
        written = output.result.report(options.report, **varied)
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
    table, settings, notes = inputs.table_and_settings(options)
    models = {}
    for formula in options.formulas:
        models[formula] = built(
            *from_table.regression(formula, table, standardize=True, alongside=options.formulas, **settings)
        )
    return compared(compare(models, **_effort(options))).with_lines([], file_notes=notes)


def _select(options: Namespace) -> Output:
    """Weigh the subsets of a formula's terms."""
    top = whole_number("--top", options.top, minimum=1)
    space, weigh = inputs.space(options), anova if options.command == "anova" else select
    table, settings, notes = inputs.table_and_settings(options)
    found = weigh(options.formulas[0], table, **space, **settings, **_effort(options))
    return selected(found, top).with_lines([], file_notes=notes)


def _ttest(options: Namespace) -> Output:
    """Test one or two columns of a file."""
    samples, notes = inputs.samples(options)
    settings = {name: getattr(options, name) for name in ("mu", "scale", "alternative", "null_interval")}
    settings |= {"paired": options.paired or bool(options.pair_by), "equal_var": not options.unequal_variances}
    found = ttest(*samples, **settings, rng=options.seed)
    return compared(found).with_lines(notes, file_notes=notes, effect_size=found.effect_size.to_dict())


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


def _effort(options: Namespace) -> dict[str, Any]:
    effort = {name: getattr(options, name) for name in ("tol", "max_evals", "workers", "checkpoint")}
    return effort | {"rng": options.seed}

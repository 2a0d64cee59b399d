"""From a command's options to its table, its priors and its samples."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import pandas as pd

from evidence import priors
from evidence.cli.wide import lengthened
from evidence.errors import EvidenceError, one_of
from evidence.files import columns
from evidence.files.reading import ROW_NAMES, table_and_notes
from evidence.formulas.formula import missing_column, parse
from evidence.formulas.group_terms import split
from evidence.reporting import command_messages as say

_PRIORS: dict[str, Callable[..., Any]] = {
    "hierarchical": priors.Hierarchical,
    "normal": lambda scale=5.0: priors.Normal(scale=scale),
    "cauchy": priors.Cauchy,
    "t": priors.StudentT,
    "g": priors.GPrior,
    "zellner-siow": priors.ZellnerSiow,
    "jzs": priors.JZS,
}
_GROUP_PRIORS = _PRIORS | {"normal": lambda scale=1.0: priors.Normal(scale=scale)}
_TERM_PRIORS: dict[str, Callable[..., Any]] = {
    "normal": lambda first, scale=None: priors.Normal(scale=first) if scale is None else priors.Normal(first, scale),
    "cauchy": lambda scale: priors.Cauchy(scale),
    "t": lambda df, scale: priors.StudentT(df, scale),
}
_MODEL_PRIORS: dict[str, Callable[..., Any]] = {
    "uniform": lambda: "uniform",
    "bernoulli": priors.Bernoulli,
    "beta-binomial": priors.BetaBinomial,
}


def table_and_settings(options: Namespace) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """Return a regression's table, its options, and the notes on the file."""
    settings = {
        "prior": _prior("--prior", options.prior, _PRIORS),
        "term_priors": _term_priors(options.term_prior),
        "group_prior": _prior("--group-prior", options.group_prior, _GROUP_PRIORS),
    }
    table, notes = _table(options)
    if options.within or options.measures:
        if options.freq_weights:
            raise EvidenceError("--freq-weights would repeat measurements, not people, so it cannot go with --within.")
        table, about_cells = lengthened(table, options.within, options.measures, options.formulas)
        notes = [*notes, *about_cells]
        table.attrs["notes"] = columns.FileNotes(notes)
    if getattr(options, "order", None):
        table = _with_order(table, options.formulas[0], options.order.split(","))
    names = ("family", "success", "trials", "freq_weights", "var_weights")
    return table, settings | {name: getattr(options, name) for name in names if name in options}, notes


def space(options: Namespace) -> dict[str, Any]:
    """Return the options that shape a space of models."""
    model_prior = _prior("--model-prior", options.model_prior, _MODEL_PRIORS)
    return {"model_prior": model_prior} | {name: getattr(options, name) for name in ("always", "max_terms", "search")}


def samples(options: Namespace) -> tuple[list[pd.Series], list[str]]:
    """Return a t-test's one or two samples, and the notes on them."""
    table, notes = _table(options)
    names = options.samples
    if len(names) == 1 and "~" in names[0] and names[0] not in table:
        formula = parse(names[0], list(table.columns))
        if len(formula.terms) != 1 or len(formula.terms[0]) != 1 or formula.expressions:
            raise EvidenceError("A t-test takes one column of values and one of groups, as in 'y ~ group'.")
        return _by_group(table, formula.response, formula.terms[0][0], options.pair_by, notes)
    if len(names) > 2 or options.pair_by:
        raise EvidenceError("A t-test takes one column, two columns, or 'y ~ group'; and --pair-by goes with the last.")
    return [_numbers(table, name) for name in names], notes


def _by_group(
    table: pd.DataFrame, name: str, group: str, pair: str | None, notes: list[str]
) -> tuple[list[pd.Series], list[str]]:
    if pair is not None and pair not in table:
        raise EvidenceError(missing_column(pair, list(table.columns)))
    known = table.dropna(subset=[group, *filter(None, [pair])])
    parts = dict(list(known.groupby(group, observed=True)))
    if len(parts) != 2:
        raise EvidenceError(f"{group!r} has {len(parts)} values, and a t-test needs two. For more, use evidence anova.")
    found, notes = (
        [
            _numbers(part, name).rename(f"{name} at {group} = {columns.plain_level(level)}")
            for level, part in parts.items()
        ],
        [*notes, say.groups_tested(group, list(parts), len(table) - len(known))],
    )
    if pair is None:
        return found, notes
    for part in parts.values():
        for value in part[pair][part[pair].duplicated()]:
            raise EvidenceError(f"{pair} {value!r} has two rows in one group, so they cannot be paired.")
    first, second = (values.set_axis(part[pair]) for values, part in zip(found, parts.values(), strict=True))
    return list(first.align(second)), notes


def _numbers(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise EvidenceError(missing_column(name, list(table.columns)))
    present = table[name].dropna()
    return pd.Series(columns.numbers(name, present, "sample"), present.index, name=name).reindex(table.index)


def _table(options: Namespace) -> tuple[pd.DataFrame, list[str]]:
    settings = {name: getattr(options, name) for name in ("encoding", "decimal", "sheet")}
    named = any(ROW_NAMES in str(value) for value in vars(options).values())
    table, notes = table_and_notes(
        options.file, **settings, header=not options.no_header, labels=not options.no_labels, row_names=named
    )
    table.attrs["notes"] = columns.FileNotes(notes)
    return table, notes


def _with_order(table: pd.DataFrame, formula: str, order: list[str]) -> pd.DataFrame:
    names, order = list(table.columns), [level.strip() for level in order]
    name = parse(split(formula, names)[0], names).response
    if name not in table or len(set(order)) < len(order):
        raise EvidenceError("--order needs a response that is a plain column, and each of its values once.")
    values = table[name].map(lambda value: str(columns.plain_level(value)), na_action="ignore")
    for value in values[values.notna() & ~values.isin(order)]:
        raise EvidenceError(f"--order lacks {value!r}, which {name!r} holds.")
    return table.assign(**{name: pd.Categorical(values, order, ordered=True)})


def _term_priors(specs: list[str]) -> dict[str, Any]:
    found = {}
    for spec in specs:
        term, _, prior = (part.strip() for part in spec.rpartition("="))
        if not term or term in found:
            raise EvidenceError(f"--term-prior takes each term once, as in arm=normal:-0.5,0.15; not {spec!r}.")
        found[term] = _prior("--term-prior", prior, _TERM_PRIORS)
    return found


def _prior(flag: str, spec: str | None, makers: dict[str, Callable[..., Any]]) -> Any:
    """Read NAME or NAME:NUMBER,NUMBER."""
    if spec is None:
        return None
    name, _, numbers = spec.partition(":")
    maker = makers[one_of(flag, name.lower(), makers)]
    try:
        return maker(*(float(number) for number in numbers.split(",") if numbers))
    except EvidenceError:
        raise
    except (TypeError, ValueError) as error:
        raise EvidenceError(f"{flag} {spec} has the wrong numbers after its colon. See --help.") from error

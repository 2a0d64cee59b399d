"""A regression's effects as a table, sentences and profiles."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array
from evidence.formulas.formula import Term, label
from evidence.regression.effects import sentences
from evidence.regression.effects.fitted import Fitted, round_step
from evidence.regression.families.ordinal import cut_names
from evidence.reporting.account import MOST_LINES, MOST_POINTS, Account, Profile, effects_frame
from evidence.reporting.view import summary_table

_FEWEST_DRAWS = 100
_MOST_CELLS, _DRAWS_DRAWN = 2**23, 1000  # of draws times effects; for a profile
_MOST_PROFILES = 40
_CLEAR = 0.05


def account(fitted: Fitted, draws: Array, others: pd.DataFrame, given: Callable[[int], Array] | None = None) -> Account:
    """Read draws of the coded coefficients. In a selection, `given` returns the draws whose model has a term."""
    design = fitted.grid.design
    names, values = _intercepts(fitted, _thinned(draws, len(fitted.classes)))
    rows, averaged, terms, spreads = [_summary(values)], [_summary(values)], [""] * len(names), [0.0] * len(names)
    words, clear, by_weighting, profiles = {}, [], [], dict[str, Profile]()
    for index, term in enumerate(design.formula.terms):
        own, name = draws if given is None else given(index), label(term)
        if len(own) < _FEWEST_DRAWS:
            own = np.full((2, draws.shape[1]), np.nan)
        size = len(design.codings[index].centre) * max(1, len(fitted.classes))
        own = _thinned(own, size)
        words[name] = sentences.sentence(fitted, term, own)
        if len(profiles) < _MOST_PROFILES and (profile := _profile(fitted, term, own)) is not None:
            profiles[name] = profile
        if (contrasts := fitted.contrasts(term)) is None:
            coefficients = np.repeat(design.owner, fitted.kind.widths(design.owner, len(fitted.classes))) == index
            values = own[:, np.flatnonzero(coefficients)]
        else:
            labels, values = fitted.against_the_first_class(own, contrasts.rows, contrasts.names)
            rows.append(_summary(values))
            overall = (
                fitted.against_the_first_class(_thinned(draws, size), contrasts.rows, labels)[1] if given else None
            )
            averaged.append(rows[-1] if overall is None else _summary(overall))
            names, terms, spreads = (
                names + labels,
                terms + [name] * len(labels),
                spreads + [contrasts.spread] * len(labels),
            )
        if _leaves_out_zero(values):
            clear.append(name)
        if contrasts is not None and _weighting_matters(fitted, term, own, values):
            by_weighting.append(name)
    return Account(
        effects=effects_frame(tuple(names), np.vstack(rows)),
        terms=tuple(terms),
        steps=np.array([round_step(spread) for spread in spreads]),
        spreads=np.array(spreads),
        averaged=np.vstack(averaged)[:, [0, 2, 3]],
        ratio=fitted.kind.ratio,
        reading=_reading(fitted),
        sentences=words,
        clear=tuple(clear),
        by_weighting=tuple(by_weighting),
        profiles=profiles,
        others=summary_table("Standard deviations and other parameters:", others.rename_axis("parameter"))
        if len(others)
        else None,
    )


def _thinned(draws: Array, width: int) -> Array:
    """Return fewer draws if each gives very many effects. An odd stride keeps both sides of mirrored pairs."""
    return draws[:: (len(draws) * width // _MOST_CELLS) | 1]


def _summary(values: Array) -> Array:
    return np.column_stack([values.mean(axis=0), values.std(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)])


def _intercepts(fitted: Fitted, draws: Array) -> tuple[list[str], Array]:
    """Return the linear predictor at the reference levels and the typical numbers; or the cut-points there."""
    design = fitted.grid.design
    if not design.formula.intercept:
        return [], np.empty((len(draws), 0))
    if fitted.kind.ordered:
        cuts = draws[:, : len(fitted.classes) - 1]
        return cut_names(fitted.classes), cuts - fitted.predictors(draws, fitted.baseline())[0]
    return fitted.against_the_first_class(draws, fitted.baseline(), design.names[:1])


def _leaves_out_zero(values: Array) -> bool:
    """Judge one effect by its interval, and several by their Wald statistic."""
    if np.isnan(values).any() or not (sd := values.std(axis=0)).all():
        return False
    if values.shape[1] == 1:
        return bool(min(np.mean(values > 0), np.mean(values < 0)) < _CLEAR / 2)
    scores = values.mean(axis=0) / sd
    statistic = scores @ np.linalg.lstsq(np.corrcoef(values.T), scores, rcond=1e-9)[0]
    return bool(special.chdtrc(len(scores), statistic) < _CLEAR)


def _weighting_matters(fitted: Fitted, term: Term, draws: Array, values: Array) -> bool:
    """Whether an overall effect comes, goes or turns round with the weights of the levels that it is averaged over."""
    grid, terms = fitted.grid, fitted.grid.design.formula.terms
    above = (terms[index] for index in grid.terms_with[term[0]] if set(term) < set(terms[index]))
    if not any(name in grid.otherwise and name not in term for other in above for name in other):
        return False
    contrasts = fitted.averaged_otherwise.contrasts(term)
    assert contrasts is not None
    others = fitted.against_the_first_class(draws, contrasts.rows, contrasts.names)[1]
    clear = [_leaves_out_zero(own) for own in (values, others)]
    return any(clear) and not (all(clear) and values.mean(axis=0) @ others.mean(axis=0) > 0)


def _reading(fitted: Fitted) -> str:
    design, parts = fitted.grid.design, []
    if any(len(term) > 1 for term in design.formula.terms):
        where = "at their means" if fitted.grid.at_means else "at zero"
        parts.append(
            f"The parts of an interaction are given with the other numbers {where}, and averaged over the other levels."
        )
    if fitted.grid.curved:
        parts.append("A curve is drawn, and has no rows.")
    return " ".join(parts)


def _profile(fitted: Fitted, term: Term, draws: Array) -> Profile | None:
    """Return the mean response along a curve or across an interaction, unless that would take too many lines."""
    axes, curved = fitted.grid.axes_of(term), bool(fitted.grid.curved.intersection(term))
    if not axes or not (curved or len(axes) > 1) or np.isnan(draws[0, 0]):
        return None
    if axes[0].ticks:  # the category with the most levels runs along the axis
        axes.sort(key=lambda axis: -len(axis.x))
    along, others, kind = axes[0], [axis.few() for axis in axes[1:]], fitted.kind
    by_class = kind.categorical and not kind.ordered
    labels = [axis.ticks for axis in others] + ([tuple(map(str, fitted.classes))] if by_class else [])
    if np.prod([float(len(own)) for own in labels]) > MOST_LINES or len(along.x) > MOST_POINTS:
        return None
    rows, response = fitted.grid.rows([along.raw, *(axis.raw for axis in others)]), fitted.grid.design.formula.response
    rows, draws = rows.reshape(-1, rows.shape[-1]), draws[:: (len(draws) // _DRAWS_DRAWN) | 1, : fitted.n_coefficients]
    if kind.ordered:
        values, y_name = fitted.predictors(draws, rows)[0], f"log odds of a higher {response}"
    else:
        values = np.moveaxis(kind.means(rows, np.zeros(len(rows)), draws, len(fitted.classes)), 1, 0)
        event = response if fitted.success is None else f"{response} = {fitted.success}"
        y_name = f"probability of {event}" if kind.binomial or by_class else f"mean of {response}"
    values = values.reshape(len(draws), len(along.x), -1)
    lower, middle, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=0).transpose(0, 2, 1)
    offset = ", and the offset at zero" if fitted.grid.design.formula.offsets else ""
    return Profile(
        caption=f"The fitted {y_name} by {' and '.join(axis.name for axis in axes)}, with 95% intervals, given that "
        f"{label(term)} is in the model. Other predictors are at their averages{offset}.",
        x_name=along.name,
        y_name=y_name,
        by=", ".join([axis.name for axis in others] + ([response] if by_class else [])),
        lines=tuple(map(", ".join, itertools.product(*labels))),
        ticks=along.ticks,
        x=np.tile(along.x.astype(float), (len(middle), 1)),
        middle=middle,
        spread=np.stack([lower, upper], axis=2),
    )

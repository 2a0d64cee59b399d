"""Each term's direction and size in one sentence: odds or rate ratios where that is the custom."""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.formulas.formula import Term, label
from evidence.regression.effects.fitted import Fitted, round_step
from evidence.regression.effects.grid import Axis, plain_name
from evidence.reporting import text
from evidence.reporting.account import ALONG_A_CURVE

_UNSAID = "it has an effect"


@dataclass(frozen=True, eq=False)
class _Change:
    """Draws of a change of the linear predictor, by context; its cause; and what it is a change of."""

    draws: Array
    cause: str
    subject: str
    contexts: tuple[int, int]  # those in which it differs most


def sentence(fitted: Fitted, term: Term, draws: Array) -> str:
    """State a term's effect, from draws in which it is in the model."""
    axes = fitted.grid.axes_of(term)
    if not axes or len(axes[0].x) < 2 or np.isnan(draws[0, 0]):
        return _depends(term) if len(term) > 1 else _UNSAID
    if len(axes) > 2:
        return _depends(term)
    focus, ratio = axes[0], bool(fitted.kind.ratio)
    if len(axes) == 1:
        change = _change(fitted, draws, focus, None)
        size, interval = _size(change.draws[:, 0], ratio)
        said = f"{change.cause} goes with {size} {change.subject} (95% interval {interval}){_held(fitted, focus)}"
        if not fitted.grid.curved.intersection(term):
            return said
        parts = (
            f"which {text.joined([label((name,)) for name in focus.raw])} make together, " if len(focus.raw) > 1 else ""
        )
        return f"{ALONG_A_CURVE}{parts}{said}{_bend(fitted, focus, draws)}"
    context = axes[1].few()
    change = _change(fitted, draws, focus, context)
    (first, its), (second, other) = (_size(change.draws[:, place], ratio) for place in change.contexts)
    where = [f"where {context.name} is {context.ticks[place]}" for place in change.contexts]
    extremes = f" (the two extremes of its {len(context.ticks)} levels)" if len(context.ticks) > 2 else ""
    return (
        f"the effect of {focus.name} depends on {context.name}; {change.cause} goes with {first} {change.subject} "
        f"(95% interval {its}) {where[0]}, and with {second.removesuffix(' in')} ({other}) {where[1]}{extremes}"
    )


def subject(fitted: Fitted) -> str:
    """Name what an effect changes."""
    kind, response = fitted.kind, fitted.grid.design.formula.response
    if not (kind.binomial or kind.categorical):
        return f"the mean of {response}"
    event = response if fitted.success is None else f"{response} = {fitted.success}"
    return f"the {kind.ratio or f'{kind.name} score'} of {'a higher ' if kind.ordered else ''}{event}"


def _depends(term: Term) -> str:
    names = [label((name,)) for name in term]
    if len(names) == 2:
        return f"the effect of {names[0]} depends on {names[1]}"
    return f"the interaction of {text.joined(names[:-1])} depends on {names[-1]}"


def _change(fitted: Fitted, draws: Array, focus: Axis, context: Axis | None) -> _Change:
    """Choose the change to quote. Among many levels, points or classes, it is the largest, and the words say so."""
    grid, name = fitted.grid, next(iter(focus.raw))
    contexts, straight = [] if context is None else [context.raw], name not in grid.curved and not focus.ticks
    step = round_step(grid.sd[name]) if straight else 1.0
    raw = {name: grid.typical[name] + np.array([[0.0], [step]])} if straight else focus.raw
    rows = grid.rows([raw, *contexts])
    rows = rows.reshape(len(rows), -1, rows.shape[-1])
    means = fitted.predictors(draws, rows - rows[0], mean=True)[:, 0]  # by class, point and context
    gaps = means[:, :, None] - means[:, None]
    sizes = np.ptp(gaps, axis=0) if len(means) > 1 else gaps[0]
    sizes = sizes[:, :, 0] if context is None else np.ptp(sizes, axis=2)
    high, low = map(int, np.unravel_index(np.argmax(sizes), sizes.shape))
    reference = grid.design.factor_codings[name].reference
    if len(rows) == 2:
        high, low = 1 - reference, reference
    elif high == low:
        high, low = 1, 0
    elif focus.ticks and reference in (high, low):  # as the table has it
        high, low = high + low - reference, reference
    elif context is not None and gaps[0, high, low].sum() < 0:
        high, low = low, high
    change, what = fitted.predictors(draws, rows[high] - rows[low]), subject(fitted)
    if len(change) > 1:
        average = change.mean(axis=1)
        apart = average[:, 0] if context is None else average[:, np.ptp(average, axis=0).argmax()]
        gains, loses = (1, 0) if len(change) == 2 else (int(apart.argmax()), int(apart.argmin()))
        gains, loses = (loses, 0) if gains == 0 else (gains, loses)  # the table's base is the first class
        change, what = (
            change[[gains]] - change[[loses]],
            f"the odds of {fitted.classes[gains]} over {fitted.classes[loses]}",
        )
        if len(fitted.classes) > 2:
            what += f", the two extremes of {len(fitted.classes)} classes"
    by_context = change[0].mean(axis=0)
    first, second = sorted((int(by_context.argmin()), int(by_context.argmax())))
    return _Change(change[0], _cause(focus, high, low, step if straight else None), what, (first, second))


def _cause(focus: Axis, high: int, low: int, step: float | None) -> str:
    if step is not None:
        return f"an increase of {step:,g}"
    if focus.ticks:
        extremes = f" (the two extremes of its {len(focus.ticks)} levels)" if len(focus.ticks) > 2 else ""
        return f"{focus.ticks[high]} rather than {focus.ticks[low]}{extremes}"
    top, bottom = text.alike([focus.x[high], focus.x[low]], float(np.ptp(focus.x)) / 2)
    return f"{focus.name} = {top} rather than {bottom} (its highest and lowest points)"


def _bend(fitted: Fitted, focus: Axis, draws: Array) -> str:
    """Say how a curve departs from a straight line, since that is all that a square or a spline adds to a slope."""
    rows, share = fitted.grid.rows([focus.raw]), (focus.x - focus.x[0]) / np.ptp(focus.x)
    gaps = fitted.predictors(draws, rows - rows[0] - np.outer(share, rows[-1] - rows[0]))
    if len(gaps) > 1 or len(focus.x) < 3:
        return ""
    point = 1 + int(np.abs(gaps[0, :, 1:-1].mean(axis=0)).argmax())
    gap = gaps[0, :, point] * np.sign(gaps[0, :, point].mean())
    if not np.quantile(gap, 0.025) > 0:
        return "; no bend in it is clear"
    size, lower, upper = text.effect((float(gap.mean()), *np.quantile(gap, [0.025, 0.975])), False)
    side, (place,) = (
        "above" if gaps[0, :, point].mean() > 0 else "below",
        text.alike([focus.x[point]], np.ptp(focus.x) / 2),
    )
    scale = f" in log {fitted.kind.ratio}" if fitted.kind.ratio else ""
    return f"; at {place} it lies {size}{scale} ({lower} to {upper}) {side} the straight line between its ends"


def _held(fitted: Fitted, focus: Axis) -> str:
    """Say where the predictors that interact with this one are held."""
    grid = fitted.grid
    terms, codings = grid.design.formula.terms, grid.design.factor_codings
    held = (name for own in focus.raw for index in grid.terms_with[own] for name in terms[index])
    others = [name for name in dict.fromkeys(held) if name not in focus.raw]
    numbers = [plain_name(name) for name in others if codings[name].levels is None]
    categories = [name for name in others if codings[name].levels is not None]
    parts = []
    if categories:
        parts.append(f"on average over {text.joined([label((name,)) for name in categories], 4)}")
    if uneven := [name for name in categories if name in grid.otherwise]:
        parts[0] += f" (levels weighted {'by their rows' if codings[uneven[0]].centre.any() else 'equally'})"
    if numbers:
        parts.append(f"at {'the mean' if grid.at_means else 'zero'} of {text.joined(numbers, 4)}")
    inputs = set(grid.design.factors.columns_behind(next(iter(focus.raw))))
    if tied := [name for name, columns in grid.products.items() if inputs < columns]:
        parts.append(f"but only with {text.joined(tied, 3)} held fixed, so that this is not its whole effect")
    return "".join(f", {part}" for part in parts)


def _size(draws: Array, ratio: bool) -> tuple[str, str]:
    middle, lower, upper = text.effect((float(draws.mean()), *np.quantile(draws, [0.025, 0.975])), ratio)
    size = f"{middle} times" if ratio else f"a change of {'' if middle.startswith('-') else '+'}{middle} in"
    return size, f"{lower} to {upper}"

"""Each term's effect as one contrast, which a sentence can state."""

import math
from dataclasses import dataclass

import numpy as np

from evidence.selection.averaging import Average

_FEWEST_DRAWS = 100


@dataclass(frozen=True)
class Effect:
    """A change of the linear predictor with its 95% interval, given that the term is in."""

    middle: float
    lower: float
    upper: float
    step: float | None  # of a numeric predictor
    levels: tuple[str, str] | None  # of a category: the highest, and the lowest
    classes: tuple[str, str] | None  # of a multinomial response: the one that gains most, and the one that loses most


def main_effect(average: Average, term: int) -> Effect | None:
    """Return the effect of a number or a category, with the other predictors at their centres."""
    coding, draws = average.design.codings[term], average.holding(term)
    factor = coding.factors[0]
    if len(coding.factors) > 1 or len(draws) < _FEWEST_DRAWS or (factor.levels is None and len(factor.centre) > 1):
        return None
    coded = average.kind.predictors(draws[:, : len(average.owner)], len(average.design.owner), average.classes)
    raw = (
        np.array([values[:, average.design.owner == term] @ factor.weights.T for values in coded.values()])
        / coding.scale
    )
    step, levels, classes, names = None, None, None, list(coded)
    if factor.levels is None:
        step = round_step(1 / factor.weights[0, 0])
        change = raw[:, :, 0] * step
    else:
        mean = raw.mean(axis=1)
        gaps = mean[:, :, None] - mean[:, None]
        sizes = gaps[0] if len(names) == 1 else np.ptp(gaps, axis=0)
        high, low = np.unravel_index(np.argmax(sizes), sizes.shape)
        change, levels = raw[:, :, high] - raw[:, :, low], (str(factor.levels[high]), str(factor.levels[low]))
    if len(names) > 1:
        gains, loses = int(change.mean(axis=1).argmax()), int(change.mean(axis=1).argmin())
        change, classes = change[[gains]] - change[[loses]], (names[gains], names[loses])
    middle, lower, upper = np.quantile(change[0], [0.5, 0.025, 0.975]).tolist()
    return Effect(middle, lower, upper, step, levels, classes)


def round_step(spread: float) -> float:
    """Return a power of ten near a standard deviation. Those that an indicator can have give 1."""
    return 1.0 if 0.15 <= spread <= 1 or not 1e-300 < spread < 1e300 else 10.0 ** round(math.log10(spread) - 0.2)

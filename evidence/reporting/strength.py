"""Bayes factors in words, on the scale of Kass and Raftery (1995)."""

import bisect
import math

SCALE = "on Kass and Raftery's scale"
_THRESHOLDS = (1.0, 3.0, 5.0)  # natural logs; the paper states twice these
_WORDS = ("barely worth a mention", "positive", "strong", "very strong")


def strength(log_bf: float) -> str:
    """Name the strength of the evidence, whichever way it points."""
    return _WORDS[bisect.bisect(_THRESHOLDS, abs(log_bf))]


def verdict(log_bf: float) -> str:
    """Name the strength and the direction, for a table."""
    if math.isnan(log_bf):
        return "forced in"
    return "slight" if abs(log_bf) < _THRESHOLDS[0] else f"{strength(log_bf)} {'for' if log_bf > 0 else 'against'}"


def factor(log_bf: float, error: float) -> str:
    """Write a Bayes factor to the digits that its error allows, however large or small it is."""
    if not math.isfinite(log_bf):
        return "" if math.isnan(log_bf) else "infinity" if log_bf > 0 else "0"
    digits = 3 if error < 0.005 else 2
    if math.log(1e-4) < log_bf < math.log(1e6):
        return f"{float(f'{math.exp(log_bf):.{digits}g}'):,.7g}"
    return f"10^{log_bf / math.log(10):.1f}"

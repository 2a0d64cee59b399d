"""Numbers and tables as plain text."""

import math
from collections.abc import Sequence

from evidence._printable import printable

_LARGEST_LOG = 600.0


def with_error(value: float, error: float, *, exact_below: float = 1e-7) -> str:
    """Write a value to the second digit of its error, or alone if that error is negligible."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.6g} ± {error}"
    if error <= exact_below:
        return f"{value:z.4f}" if value else "0"
    digits = 1 - math.floor(math.log10(error))
    if not -6 < digits < 16:
        return f"{value:.{max(1, min(15, digits + math.floor(math.log10(abs(value) or error))))}e} ± {error:.1e}"
    return f"{round(value, digits):z.{max(digits, 0)}f} ± {round(error, digits):.{max(digits, 0)}f}"


def briefly(value: float, error: float) -> str:
    """Write a value for a crowded table: two decimals, and the error only where it reaches them."""
    return f"{value:z.2f}{_error_if_it_shows(error)}"


def share(p: float, error: float = 0.0) -> str:
    """Write a probability without rounding it to a certainty, and with its error if that shows."""
    if error >= 5e-5 and math.isfinite(error):
        digits = min(4, max(1, 1 - math.floor(math.log10(error))))
        return f"{p:.{digits}f} ± {error:.{digits}f}"
    if p > 0.99995:
        return "> 0.9999"
    return f"{p:.4f}" if p >= 1e-4 else f"{p:.1e}" if p > 1e-300 else "< 1e-300"


def alike(values: Sequence[float], spread: float) -> list[str]:
    """Write values to the second digit of their spread."""
    if not 1e-6 < spread < 1e9:
        return [f"{value + 0.0:.4g}" for value in values]
    digits = max(0, 1 - math.floor(math.log10(spread)))
    return [f"{value:z.{digits}f}" for value in values]


def first_few(items: Sequence[str], most: int, joint: str = ", ") -> str:
    """Write the first few items, and dots for any others."""
    return joint.join(items if len(items) <= most else [*items[:most], "..."])


def yes_or_no(reliable: bool) -> str:
    """Write a verdict so that a bad one stands out."""
    return "yes" if reliable else "NO"


def table(header: Sequence[str], rows: Sequence[Sequence[object]], left: Sequence[int] = (0,)) -> str:
    """Align columns: those listed in `left` to the left, and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            c.ljust(w) if i in left else c.rjust(w) for i, (c, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def remarks(notes: Sequence[str], warnings: Sequence[str]) -> list[str]:
    """Return the lines that follow a result."""
    return [*map(printable, notes), *(f"Warning: {printable(warning)}" for warning in warnings)]


def one_in(share: float) -> str:
    """Write a small share as odds, to two digits. Zero is everything, and NaN is unknown."""
    return f"1 in {float(f'{1 / share:.2g}'):,.0f}" if share > 1e-300 else "complete" if share >= 0 else "unknown"


def joined(names: Sequence[str], most: int = 8, last: str = "and") -> str:
    """Write names as a sentence lists them, and count those after the first few."""
    shown = list(names) if len(names) <= most + 1 else [*names[:most], f"{len(names) - most} others"]
    return f" {last} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def figure(value: float, digits: int = 2) -> str:
    """Write a number to a few significant digits, with no exponent unless it is extreme."""
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value + 0.0:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def effect(values: tuple[float, ...], as_ratios: bool) -> list[str]:
    """Write a middle and two ends, or their exponentials, to the digits that tell them apart."""
    width = values[2] - values[1]
    if not as_ratios:
        return alike(values, width / 2)
    digits = 2 if not width < 1 else min(6, 2 - math.floor(math.log10(max(width, 1e-9)) + 0.3))
    ratios = [math.exp(min(value, _LARGEST_LOG)) for value in values]
    return [figure(ratio, digits - (ratio < 1 and digits > 2)) for ratio in ratios]


def p_value(p: float) -> str:
    """Write a p-value as journals do."""
    return "" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def brief_share(p: float, error: float) -> str:
    """Write a probability for a reader: two or three decimals, and the error only where it reaches them."""
    if not 0.001 <= p <= 0.999:
        return "> 0.999" if p > 0.5 else "< 0.001"
    return f"{p:.{2 if 0.01 <= p <= 0.99 else 3}f}{_error_if_it_shows(error)}"


def _error_if_it_shows(error: float) -> str:
    return "" if error < 0.005 else f" ± {error:.2f}"

"""Numbers and tables as plain text."""

import math
from collections.abc import Sequence


def printable(text: object) -> str:
    """Escape control characters, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def with_error(value: float, error: float) -> str:
    """Write a value to the second digit of its error."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.2f} ± {error}"
    if error < 1e-7:
        return f"{value:.6f}" if value else "0"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def share(p: float) -> str:
    """Write a probability without rounding it to a certainty."""
    if p > 0.99995:
        return "> 0.9999"
    return f"{p:.4f}" if p >= 1e-4 else f"{p:.1e}" if p > 1e-300 else "< 1e-300"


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

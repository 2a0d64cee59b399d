"""One self-contained HTML page."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from evidence.errors import EvidenceError
from evidence.reporting import figures, markup
from evidence.reporting.view import Table, View
from evidence.storage.atomic import write_atomically
from evidence.storage.kinds import sealed


class Image(NamedTuple):
    """A picture as a data address. Its description is printed above it if it is `captioned`."""

    description: str
    source: str
    captioned: bool


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, tables and images."""

    heading: str
    paragraphs: Sequence[str] = ()
    tables: Sequence[Table] = ()
    images: Sequence[Image] = ()


def image(
    description: str, plot: Callable[..., Any], *data: Any, rows: int, captioned: bool = False, **options: Any
) -> Image:
    """Plot `data`. Its text stays text, so the browser's fonts serve any script."""
    from matplotlib import figure, style

    settings = {"svg.fonttype": "none", "svg.hashsalt": "evidence"}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas, buffer = figure.Figure(figsize=figures.size_for(rows), layout="constrained"), io.BytesIO()
        plot(*data, ax=canvas.subplots(), **options)
        figures.make_room(canvas)
        canvas.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Image(description, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode(), captioned)


def write(path: str | os.PathLike[str], title: str, view: View, sections: Callable[[], Sequence[Section]]) -> Path:
    """Draw the sections, write the page atomically, and return its absolute path."""
    try:
        with np.errstate(all="ignore"):
            drawn = sections()
    except EvidenceError:
        raise
    except (ArithmeticError, IndexError, ValueError) as error:  # a log Z near -1e308 is fair, but overflows an axis
        raise EvidenceError(f"Could not draw this result's figures: {str(error).rstrip('.')}.") from error
    page = markup.template("report.html").render(title=title, view=view, sections=drawn)
    return write_atomically(path, sealed(page).encode(), "report")

"""Draws as an ArviZ object, in either generation of its interface."""

from collections.abc import Mapping
from typing import Any

from evidence._types import Array
from evidence.errors import EvidenceError


def arviz_name(name: str) -> str:
    """Return a name that can be stored: netCDF reads a slash as a group, and ArviZ reserves two names."""
    return name.replace("/", "\N{DIVISION SLASH}") + "_" * (name in ("chain", "draw"))


def to_arviz(variables: Mapping[str, Array], attrs: Mapping[str, Any]) -> Any:
    """Return an ``InferenceData`` (ArviZ 0.x) or a ``DataTree`` (1.x). Arrays are (chain, draw, ...)."""
    import arviz

    posterior = {arviz_name(name): values for name, values in variables.items()}
    if len(posterior) != len(variables):
        raise EvidenceError("Two parameters would get the same name in ArviZ. Rename one.")
    old = arviz.__version__.startswith("0.")
    data = arviz.from_dict(posterior=posterior) if old else arviz.from_dict({"posterior": posterior})
    data.posterior.attrs.update(attrs)
    return data

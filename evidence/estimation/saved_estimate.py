"""The checks of a saved estimate. A flagged run may have no points, a log Z of -inf, and NaN among its figures."""

import math
from typing import Any

from evidence._deferred import Deferred
from evidence.models.setting import Setting
from evidence.reporting.account import Account, read_account, read_doubts, read_sample, sample_content
from evidence.storage import fields
from evidence.storage.fields import ANY, LOG, SHARE, SIZE

_MOST_PARAMETERS = 100_000  # a map holds a matrix of this size squared, so no run comes near
_MOST_AXES = 30  # with a chain and a draw, as many as NumPy can broadcast
_LONGEST_LABELS = 20_000_000  # characters in all; each element of a vector repeats its name
_MOST_PLOTTED = 10_000  # points of a curve, or stages; a run has 150 at most

NO_AXES: dict[str, Any] = {"dims": {}, "coords": {}}  # what version 1 of the format lacks


def check(content: Any) -> None:
    """Raise a ValueError unless `content` could be that of an estimate."""
    reliable = fields.flag("reliable", content["reliable"])
    fields.number("log_z", content["log_z"], LOG)
    fields.number("std_error", content["std_error"], SIZE, nan=not reliable)
    fields.number("dof", content["dof"], SIZE, nan=True)
    fields.count("n_evals", content["n_evals"])
    fields.text("method", content["method"])
    for name in ("warnings", "notes", "improper"):
        fields.texts(name, content[name])
    _check_diagnostics(content["diagnostics"])
    _check_posterior(content["posterior"])
    fields.number("reach", content.get("reach", 0.0), SHARE, nan=True)
    if content.get("modes") is not None:
        modes = fields.record("modes", content["modes"], ("shares", "copies", "values"))
        shares = fields.array("the modes' shares", modes["shares"], [None], SHARE)
        fields.require(len(shares) <= _MOST_PLOTTED, "the modes", f"number at most {_MOST_PLOTTED:,}")
        fields.array(
            "the modes' values", modes["values"], (len(shares), content["posterior"]["values"].shape[1]), nan=True
        )
        fields.array("the modes' copies", modes["copies"], [len(shares)], SIZE)
    curves = fields.record("curves", content["curves"], ("weights", "running"))
    for name, curve in curves.items():
        fields.array("a curve", curve, (2, None), SHARE if name == "weights" else ANY, nan=True)
        fields.require(curve.shape[1] <= _MOST_PLOTTED, "a curve", f"have at most {_MOST_PLOTTED:,} points")
    if content["rows"] is not None:
        rows = fields.record("rows", content["rows"], ("used", "dropped", "response", "labels", "columns"))
        digests = fields.record("the rows' columns", rows["columns"]).values()
        newer = [rows[name] for name in ("rounded", "classes") if rows.get(name) is not None]
        for value in (rows["used"], rows["dropped"], rows["response"], rows["labels"], *digests, *newer):
            fields.count("each figure of the rows", value, below=2**64)


def account(saved: Any) -> Deferred[Account]:
    """Return a regression's effects, if the file has them."""
    return Deferred(found=read_account(saved))


def setting_content(own: Setting) -> dict[str, Any]:
    """Return a regression's setting as plain data."""
    return vars(own) | {"sample": sample_content(own.sample)}


def setting(content: dict[str, Any]) -> Setting | None:
    """Return a regression's setting. Version 1 has it only in the notes."""
    if (saved := content.get("setting")) is not None:
        fields.record("setting", saved, ("link", "prior", "misfit"))
        link, prior, misfit = (fields.text(name, saved[name]) for name in ("link", "prior", "misfit"))
        doubts, terms = read_doubts(saved.get("doubts", ())), fields.texts("terms", saved.get("terms", ()))
        return Setting(
            link,
            prior,
            misfit,
            doubts,
            terms,
            fields.texts("groups", saved.get("groups", ())),
            read_sample(saved.get("sample")),
        )
    notes = content["notes"]
    priors = [note[7:].partition(" on the coefficients")[0] for note in notes if note.startswith("Prior: ")]
    if content["rows"] is None or not priors:
        return None
    return Setting(notes[0].partition(" ")[0].lower().replace("poisson", "log"), priors[0])


def _check_diagnostics(saved: Any) -> None:
    fields.record("diagnostics", saved, ("ess", "tail_index", "map", "n_modes", "prior_integral", "stages"))
    fields.number("ess", saved["ess"], SIZE, nan=True)
    fields.number("tail_index", saved["tail_index"], ANY, nan=True)
    fields.number("prior_integral", saved["prior_integral"], SIZE, nan=True)
    fields.count("n_explored", saved.get("n_explored", 0))
    for name in ("reach_in_posterior", "reach_on_open_axes"):
        fields.number(name, saved.get(name, 0.0), SHARE, nan=True)
    attempts = fields.items("attempts", saved.get("attempts", ()))
    fields.require(len(attempts) <= _MOST_PLOTTED, "attempts", f"number at most {_MOST_PLOTTED:,}")
    for attempt in attempts:
        fields.require(len(fields.items("an attempt", attempt)) == 3, "an attempt", "have three parts")
        fields.texts("an attempt's words", attempt[::2])
        fields.count("an attempt's calls", attempt[1])
    fields.text("map", saved["map"])
    fields.count("n_modes", saved["n_modes"])
    stages = fields.items("stages", saved["stages"])
    fields.require(0 < len(stages) <= _MOST_PLOTTED, "stages", f"number from 1 to {_MOST_PLOTTED:,}")
    for stage in stages:
        fields.require(len(fields.items("a stage", stage)) == 3, "a stage", "have three figures")
        fields.count("a stage's points", stage[0])
        fields.number("a stage's log Z", stage[1], LOG, nan=True)
        fields.number("a stage's error", stage[2], SIZE, nan=True)


def _check_posterior(saved: Any) -> None:
    fields.record("posterior", saved, ("shapes", "values", "weights"))
    width, claimed, characters = 0, 0, 0
    for name, shape in fields.record("shapes", saved["shapes"]).items():
        fields.require(len(fields.items("a shape", shape)) <= _MOST_AXES, "a shape", f"have at most {_MOST_AXES} axes")
        sides = [fields.count("each side of a shape", side) for side in shape]
        width, claimed = width + math.prod(sides), claimed + math.prod(filter(None, sides))
        characters += len(fields.text("a parameter's name", name)) * math.prod(sides)
    fields.require(width and claimed <= _MOST_PARAMETERS, "the parameters", f"number from 1 to {_MOST_PARAMETERS:,}")
    fields.require(characters <= _LONGEST_LABELS, "their names", f"have at most {_LONGEST_LABELS:,} characters")
    _check_axes(NO_AXES | saved)
    weights = fields.array("the posterior's weights", saved["weights"], [None], SHARE)
    fields.require(not len(weights) or weights.any(), "the posterior's weights", "not all be zero")
    fields.array("the posterior's values", saved["values"], (len(weights), width), nan=True)


def _check_axes(saved: dict[str, Any]) -> None:
    for name, dims in fields.record("dims", saved["dims"]).items():
        fields.require(name in saved["shapes"], "dims", "belong to parameters")
        for dim in fields.items("a parameter's dims", dims):
            fields.require(dim is None or isinstance(dim, str), "a dim", "be text")
    for dim, labels in fields.record("coords", saved["coords"]).items():
        fields.text("a dim", dim)
        plain = all(type(label) in (str, int, float) for label in fields.items("a dim's coords", labels))
        fields.require(plain, "coords", "be text or numbers")

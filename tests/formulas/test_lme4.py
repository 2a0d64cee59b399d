"""Group terms mean what they mean in lme4, and a note says so wherever centring makes another model."""

import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import evidence as ev
from evidence.models.model import joint_of

rng = np.random.default_rng(0)
N = 240
TABLE = pd.DataFrame({name: rng.normal(mean, 2, N) for name, mean in {"y": 0, "x": 3, "z": -5, "w": 1}.items()}).assign(
    a=rng.choice(list("pqr"), N), b=rng.choice(list("uv"), N), on=rng.random(N) < 0.5,
    g=rng.choice(list("ABCDE"), N), h=rng.choice(list("FGH"), N),
)  # fmt: skip
EFFECTS = [
    "1", "x", "1 + x + z", "x * z", "a", "a + x", "x:b", "b * x", "x + x:b", "on", "x:z + x:w + x:z:w", "0 + x",
    "x - 1", "0 + x + z", "0 + x * z", "0 + a", "-1 + a + b", "0 + a + x", "0 + x + b", "0 + a:b", "0 + b * x",
    "0 + x:a", "0 + x:a + x:b", "0 + on", "0 + a * b",
]  # fmt: skip
SCRIPT = """
suppressMessages(library(lme4)); table <- read.csv("table.csv"); table$on <- table$on == "True"
terms <- function(text) {
  found <- mkReTrms(findbars(as.formula(text)), model.frame(subbars(as.formula(text)), table))
  lapply(seq_along(found$cnms), function(k) list(z = t(as.matrix(found$Ztlist[[k]])), width = length(found$cnms[[k]])))
}
writeLines(jsonlite::toJSON(lapply(readLines("formulas"), terms), digits = NA), "found.json")
"""


def fitted(formula, table=TABLE, **options):
    return ev.glm(formula, table, family="gaussian", **options)


def noted(model, words):
    return any(words in note for note in joint_of(model).notes)


def random_formulas(count):
    draw = np.random.default_rng(1)
    for effects in [*EFFECTS, *draw.choice(EFFECTS[:6], count - len(EFFECTS))]:
        groups = draw.choice(["g", "g:h", "g/h"])
        more = [f" + ({draw.choice(EFFECTS)} | h)", f" + (0 + I(w^2) | {groups})", ""][draw.integers(3)]
        yield f"y ~ x + ({effects} | {groups}){more}"


def covariances(z, width):
    """Return a basis of the covariances between rows that a term can give: sum over groups of z_i z_j' + z_j z_i'."""
    by_group = z.reshape(N, -1, width)
    pairs = [by_group[:, :, i] @ by_group[:, :, j].T for i in range(width) for j in range(i + 1)]
    return np.column_stack([(pair + pair.T).ravel() for pair in pairs])


def same_span(a, b):
    a, b = (m / np.linalg.norm(m, axis=0).clip(1e-9) for m in (a, b))
    return len({np.linalg.matrix_rank(m, tol=1e-8) for m in (a, b, np.hstack([a, b]))}) == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript") and "EVIDENCE_REQUIRE_R" not in os.environ, reason="needs R's lme4")
def test_random_formulas_give_lme4s_models(tmp_path):
    formulas = list(random_formulas(36))
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "formulas").write_text("\n".join(formulas) + "\n")
    subprocess.run(["Rscript", "-e", SCRIPT], cwd=tmp_path, check=True)
    for formula, found in zip(formulas, json.loads((tmp_path / "found.json").read_text()), strict=True):
        theirs = [(np.array(term["z"]), term["width"][0]) for term in found]
        ours = joint_of(fitted(formula)).abilities.rescalable.regression.groups.terms
        assert len(ours) == len(theirs), formula
        for term in ours:
            z = term.matrix.toarray()
            assert len(term.names) == term.width * (term.width + 1) / 2, formula
            alike = [other for other, width in theirs if width == term.width and same_span(z, other)]
            assert any(same_span(covariances(z, term.width), covariances(other, term.width)) for other in alike), (
                formula
            )


def test_each_level_has_an_effect_without_an_intercept():
    worker, machine, _ = np.indices((8, 3, 4)).reshape(3, -1)
    noise = np.random.default_rng(2).normal
    table = pd.DataFrame({"w": worker, "m": np.array(list("ABC"))[machine], "y": noise(noise(0, 6, 8)[worker])})
    summary = ev.estimate(fitted("y ~ m + (0 + m | w)", table), tol=0.05, rng=0).summary()["mean"]
    assert 0.7 < summary["sigma"] < 1.3 and summary["sd(m[A] | w)"] > 2 and summary["cor(m[A], m[B] | w)"] > 0.5


def test_a_slope_without_an_intercept_turns_about_zero():
    person, day = np.indices((12, 10)).reshape(2, -1)
    noise = np.random.default_rng(3).normal
    table = pd.DataFrame({"id": person, "day": day, "y": noise(noise(0, 2, 12)[person] * day)})
    assert 0.8 < ev.estimate(fitted("y ~ day + (0 + day | id)", table), rng=0).summary().loc["sigma", "mean"] < 1.25


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x + (x || g)", "independent at its mean"),
        ("y ~ x + (a || g)", "share one sd"),
        ("y ~ x + (0 + x:a || g)", "(0 + x:a | g)"),
        ("y ~ x:on", "write C(on)"),
        ("y ~ 0 + x", "through the origin"),
        ("y ~ x:z + x:w + x:z:w", "another model than R's"),
    ],
)
def test_a_note_says_where_the_model_is_another(formula, words):
    assert noted(fitted(formula, prior=ev.priors.Normal()), words)


@pytest.mark.parametrize("formula", ["y ~ x * a + (x | g)", "y ~ 0 + a + x", "y ~ x + x:a + (0 + x + z || g)"])
def test_no_note_where_it_is_the_same(formula):
    model = fitted(formula, prior=ev.priors.Normal())
    assert not noted(model, "centred") and not noted(model, "lme4")

"""A wide table gives the evidence of the long one, and no column is given a wrong cell in silence."""

import json

import numpy as np
import pandas as pd
import pytest
from workspace_files import jasp, zipped

import evidence as ev
from evidence.cli import main
from evidence.cli.cell_names import check_order
from evidence.cli.wide import lengthened

MEASURES = ["pre.1", "pre.2", "post.1", "post.2"]
WITHIN = ["phase=pre,post", "hour=1,2"]
FORMULA = "y ~ phase * hour + (1 + phase + hour || id)"
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 4)), columns=MEASURES).assign(
    arm=[1, 2] * 4, seat=[1, 1, 2, 2, 3, 3, 4, 4], subject=list("abcdefgh")
)


def test_a_wide_file_gives_the_evidence_of_the_melted_table(capsys, tmp_path):
    wide = WIDE[MEASURES].mask(np.eye(8, 4, 3, dtype=bool))
    columns = {name: ("scale", [None if np.isnan(v) else v for v in wide[name]], {}) for name in wide}
    (path := tmp_path / "wide.jasp").write_bytes(zipped(jasp("latest", columns)))
    long = wide.assign(id=range(8)).melt("id", var_name="cell", value_name="y")
    long[["phase", "hour"]] = long["cell"].str.split(".", expand=True)
    long.to_csv(tmp_path / "long.csv", index=False)

    def compared(*arguments):
        assert main(["compare", *map(str, arguments), "--family=gaussian", "--json", "--seed=0"]) == 0
        return json.loads(capsys.readouterr().out)

    formulas = "y ~ phase + (1 | id)", "y ~ hour + (1 | id)"
    found = compared(path, *formulas, *(f"--within={spec}" for spec in WITHIN), "--measures=pre.1..post.2")
    expected = compared(tmp_path / "long.csv", *formulas)
    for ours, theirs in zip(found["models"], expected["models"], strict=True):
        assert ours["model"] == theirs["model"] and ours["log_bf"] == pytest.approx(theirs["log_bf"], abs=0.05)
    assert "post.1 = post, 1" in found["file_notes"][0] and "'id', so it was made" in found["file_notes"][1]


@pytest.mark.parametrize("measures", [["pre.1..post.2"], ["p*"], ["pre.?", "post.1, post.2"]])
def test_each_value_lands_in_its_cell(measures):
    long, _ = lengthened(WIDE, WITHIN, measures, [FORMULA])
    assert list(long["phase"].cat.categories) == ["pre", "post"] and len(long) == 32
    for row in long.itertuples():
        assert (row.y, row.subject) == tuple(WIDE.loc[row.id - 1, [f"{row.phase}.{row.hour}", "subject"]])


@pytest.mark.parametrize(
    "formula", ["log(rt) ~ time + (1 | subject)", "`rt` ~ time + (1 | arm:seat)", "rt ~ . + (1 | arm / factor(seat))"]
)
def test_one_factor_needs_only_its_columns(formula):
    long, notes = lengthened(WIDE, ["time=post.1,pre.1"], [], [formula])
    assert list(long["time"].cat.categories) == ["post.1", "pre.1"] and len(notes) == 1
    assert long.loc["3, column pre.1", "rt"] == WIDE.loc[3, "pre.1"]


@pytest.mark.parametrize(
    ("within", "measures", "formula", "words"),
    [
        (WITHIN, "p*", "y ~ arm * phase", r'Use "y ~ arm \* phase \+ \(1 \+ phase \+ hour \|\| id\)"'),
        (["t=p*"], "", "y ~ t", r'Use "y ~ t \+ \(1 \| id\)"'),
        (["t=p*"], "", "y ~ t + (1 | seat)", "seat is not the person, since row 1"),
        (["t=p*"], "", "y ~ t + (1 | id:t)", "needs a group term"),
        (["t=p*"], "", "y ~ t + (1 | subject) + (1 | sear)", "Did you mean 'seat'"),
        (["t=p*"], "", "y ~ t + (1 | a) + (1 | b)", "lacks the groups"),
        (["t=p*"], "", "y ~ t + (1 | `pre.1`)", "cannot name a group"),
        (["t=p*"], "", "y ~ t + army", "Did you mean 'arm'"),
        (["t=p*"], "", "arm ~ t + (1 | id)", "one new name"),
        (["arm=p*"], "", FORMULA, "has such a column"),
        (["t=pre,post"], "", FORMULA, "no column 'pre'.*--measures"),
        (["t=pre.1"], "", FORMULA, "two or more"),
        (["t"], "", FORMULA, "each factor once"),
        (["t=a,a"], "pre*", FORMULA, "its own name"),
        ([], "p*", FORMULA, "needs the factors"),
        (WITHIN, "", FORMULA, "need --measures"),
        (WITHIN, "pre*", FORMULA, "2 x 2 = 4 cells, but --measures gives 2"),
        (WITHIN, "pre*,pre*", FORMULA, "listed twice"),
        (WITHIN, "post.2..pre.1", FORMULA, "backwards"),
        (WITHIN, "pre.1..post.3", FORMULA, "no column 'post.3'"),
        (WITHIN, "z*", FORMULA, "No column matches"),
        (WITHIN[::-1], "p*", FORMULA, "--measures pre.1,post.1,pre.2,post.2"),
    ],
)
def test_a_slip_is_named(within, measures, formula, words):
    with pytest.raises(ev.EvidenceError, match=words):
        lengthened(WIDE, within, [measures] if measures else [], [formula])


def test_three_factors_get_all_slopes_but_the_highest():
    wide = pd.DataFrame(np.ones((2, 8)), columns=list("stuvwxyz")).assign(id=1)
    with pytest.raises(ev.EvidenceError, match=r"\(1 \+ a \+ b \+ c \+ a:b \+ a:c \+ b:c \|\| person\)"):
        lengthened(wide, ["a=1,2", "b=1,2", "c=1,2"], ["s..z"], ["r ~ a"])


@pytest.mark.parametrize(
    ("factors", "right", "wrong"),
    [
        ({"t": "pre post"}, "ScorePre ScorePost", "ScorePost ScorePre"),
        ({"t": "pre post"}, "prescore postscore", "postscore prescore"),
        ({"t": "pre post"}, "pressure_pre pressure_post", "pressure_post pressure_pre"),
        ({"t": "pre post later"}, "pre post fu", "post pre fu"),
        ({"t": "1 2 10"}, "t01 t02 t10", "t1 t10 t2"),
        ({"t": "1 2 3"}, "h0 h1 h2", "h3 h2 h1"),
        ({"t": "1 2"}, "s1_1 s1_2", "s1_2 s1_1"),
        ({"c": "congruent incongruent"}, "rtcongruent rtincongruent", "rtincongruent rtcongruent"),
        ({"c": "cue no_cue"}, "cue no_cue", "no_cue cue"),
        ({"a": "1 2", "b": "1 2"}, "a1b1 a1b2 a2b1 a2b2", "a1b1 a2b1 a1b2 a2b2"),
        ({"a": "1 2", "b": "1 2"}, "x.1 x.2 y.1 y.2", "x.2 x.1 y.1 y.2"),
        ({"a": "1 2", "b": "1 2 3"}, "x1_1 x1_2 x1_3 x2_1 x2_2 x2_3", "x1_1 x2_1 x1_2 x2_2 x1_3 x2_3"),
    ],
)
def test_names_are_held_against_the_order(factors, right, wrong):
    factors = {name: levels.split() for name, levels in factors.items()}
    check_order(factors, right.split())
    with pytest.raises(ev.EvidenceError, match="its name says"):
        check_order(factors, wrong.split())


def test_labelled_measures_keep_their_order_and_do_not_mix_with_numbers():
    wide = pd.DataFrame(
        {
            "a": pd.Categorical(["low", "high", "low"], ["low", "high"], ordered=True),
            "b": pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
            "c": [1.0, 2.0, 3.0],
        }
    )
    long, _ = lengthened(wide, ["t=a,b"], [], ["y ~ t + (1 | id)"])
    assert list(long["y"].cat.categories) == ["low", "mid", "high"] and list(long["y"][2:4]) == ["high", "mid"]
    with pytest.raises(ev.EvidenceError, match="--no-labels"):
        lengthened(wide, ["t=a..c"], [], ["y ~ t + (1 | id)"])

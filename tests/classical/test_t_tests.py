"""t-tests and analyses of variance."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from problems import simulated_designs
from scipy import integrate, special, stats

import evidence as ev
from evidence.cli import main

GAINS = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])  # Student (1908)


def log_bf(result):
    return result.bayes_factor("effect", "null").log_bf


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({}, 2.84833),
        ({"alternative": "greater"}, 3.53855),
        ({"alternative": "less"}, -2.29437),
        ({"null_interval": (-0.1, 0.1)}, 2.84844),
    ],
)
def test_the_sleep_data(options, truth):
    before = np.arange(10.0)
    assert log_bf(ev.ttest(GAINS, **options)) == pytest.approx(truth, abs=1e-5)
    assert log_bf(ev.ttest(before + GAINS + 5, before, paired=True, mu=5, **options)) == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_random_samples_against_the_mixture_over_g(seed):
    rng = np.random.default_rng(seed)
    x, y = (rng.normal(mean, 1, int(10 ** rng.uniform(0.4, 5))) for mean in (0, rng.choice([0, 0.3, 30])))
    t, dof, size, scale = (
        stats.ttest_ind(x, y).statistic,
        len(x) + len(y) - 2,
        1 / (1 / len(x) + 1 / len(y)),
        10 ** rng.uniform(-2, 1),
    )
    found = log_bf(ev.ttest(1e-200 * x, 1e-200 * y, scale=scale))
    log_g = np.linspace(-20, 40, 6001)
    room = 1 + size * np.exp(log_g)
    terms = (dof + 1) / 2 * (np.log1p(t**2 / dof) - np.log1p(t**2 / dof / room)) - np.log(room) / 2
    terms += stats.invgamma.logpdf(np.exp(log_g), 0.5, scale=scale**2 / 2) + log_g
    assert integrate.trapezoid(np.exp(terms - found), log_g) == pytest.approx(1, abs=1e-5)
    sides = [log_bf(ev.ttest(x, y, scale=scale, alternative=side)) for side in ("greater", "less")]
    assert np.logaddexp(*sides) - np.log(2) == pytest.approx(found, abs=1e-6)


def test_the_effect_size_and_the_plots():
    result = ev.ttest(GAINS)
    t, delta = stats.ttest_1samp(GAINS, 0).statistic, np.linspace(-1, 4, 2001)
    cdf = integrate.cumulative_trapezoid(
        stats.nct.pdf(t, 9, delta * 10**0.5) * stats.cauchy.pdf(delta, 0, 0.5**0.5), initial=0
    )
    expected = np.interp([0.025, 0.5, 0.975], cdf / cdf[-1], delta)
    np.testing.assert_allclose(result.effect_size[["lower", "median", "upper"]], expected, atol=0.003)
    ax = ev.plots.prior_posterior(result, ax=Figure().subplots())
    prior, posterior = ax.lines[-1].get_ydata()
    assert prior / posterior == pytest.approx(17.25888, rel=1e-5)
    ev.plots.robustness(result, ax=(ax := Figure().subplots())).figure.savefig(io.BytesIO())
    assert ax.lines[1].get_ydata()[0] == pytest.approx(2.84833, abs=1e-5)


def test_a_saved_t_test_can_try_new_scales_and_report(tmp_path):
    result = ev.ttest(
        [*GAINS, np.nan], np.zeros(11), paired=True, null_interval=[-0.2, 0.2], alternative="greater", rng=0
    )
    result.save(tmp_path / "t.evidence")
    loaded = ev.load(tmp_path / "t.evidence")
    assert str(loaded) == str(result) and "1 dropped" in str(loaded)
    wide = ev.ttest(GAINS, scale=2, null_interval=(-0.2, 0.2), alternative="greater")
    assert loaded.sensitivity([2]).table["log_bf"][0] == pytest.approx(log_bf(wide))
    for _ in range(2):
        assert "With any value allowed" in loaded.report(tmp_path / "t.html").read_text()


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        ((GAINS, GAINS[1:]), {"paired": True}, "same length, but have 10 and 9"),
        ((GAINS, GAINS + 0.1), {"paired": True}, "no variance"),
        (([1, 1], [2, 2]), {}, "no variance"),
        (([1.0],), {}, "too few"),
        ((GAINS, []), {}, "too few"),
        ((GAINS,), {"paired": True}, "two samples"),
        ((["a", "b"],), {}, "numbers"),
        (([1, np.inf, 2],), {}, "position 1"),
        ((np.ones((3, 2)),), {}, "one column"),
        ((GAINS,), {"null_interval": (1, -1)}, "lower first"),
        ((GAINS,), {"null_interval": (0, np.inf), "alternative": "greater"}, "leaves no"),
        ((GAINS,), {"alternative": "more"}, "alternative"),
        ((GAINS,), {"scale": 0}, "scale"),
    ],
)
def test_bad_samples_are_named(samples, options, words):
    with pytest.raises(ev.EvidenceError, match=words):
        ev.ttest(*samples, **options)


def test_an_anova_of_two_groups_is_the_t_test():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.repeat([1.5, 2.5], [7, 19]), "y": rng.normal(np.repeat([0, 1], [7, 19]))})
    (found,) = ev.anova("y ~ a", data, rng=0).inclusion.itertuples()
    assert abs(found.log_bf - log_bf(ev.ttest(data.y[:7], data.y[7:]))) < 5 * found.log_bf_error < 0.03


def test_a_mixed_design_with_an_empty_cell(tmp_path):
    data = simulated_designs.factorial((3, 2), 12, np.random.default_rng(0), repeats=2).assign(b=lambda d: d.id % 2)
    found = ev.anova("y ~ a * b + (1 + a || id)", data.query("a > 0 or b > 0"), rng=0)
    assert found.reliable and len(found.models) == 5 and found.models["std_error"].max() <= 0.005
    assert "1 of the 6 cells of a:b" in " ".join(found.notes) and "a[2]" in found.coefficients.index
    assert found.inclusion["log_bf_matched"].notna().all() and list(found.groups.index) == [
        "sd(Intercept | id)",
        "sd(a | id)",
    ]
    assert "matched" in found.report(tmp_path / "r.html").read_text() and found.sensitivity().scale == 0.5


def test_anova_names_a_covariate_and_a_response_without_variance():
    data = simulated_designs.factorial((2, 2), 8, np.random.default_rng(0)).assign(x=np.linspace(0, 1, 32))
    with pytest.raises(ev.EvidenceError, match=r"write I\(x\)"):
        ev.anova("y ~ a + x", data)
    assert len(ev.anova("y ~ a + I(x)", data, rng=0).coefficients) == 4
    with pytest.raises(ev.EvidenceError, match="no variance is left"):
        ev.anova("y ~ a * b", data.assign(y=data.a + data.b), rng=0)


def test_the_commands(tmp_path, capsys):
    data = pd.DataFrame({"y": [*GAINS, *np.zeros(10)], "drug": np.repeat(["A", "B"], 10), "id": [*range(10)] * 2})
    data.sample(frac=1, random_state=0).to_csv(path := str(tmp_path / "t.csv"), index=False)
    assert main(["ttest", path, "y ~ drug", "--pair-by", "id", "--alternative", "greater", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["models"][1]["log_bf"] == pytest.approx(-3.53855, abs=1e-5)
    saved = str(tmp_path / "t.evidence")
    assert main(["ttest", path, "y", "--null-interval", "-0.1", "0.1", "--save", saved]) == 0 == main(["report", saved])
    assert main(["anova", path, "y ~ drug + (1 | id)", "--prior", "jzs:1", "--group-prior", "cauchy:1"]) == 0
    assert "sd(Intercept | id)" in capsys.readouterr().out
    assert main(["ttest", path, "y ~ id"]) == 2 and "needs two" in capsys.readouterr().err


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3])
@pytest.mark.parametrize(("t", "n"), [(0, 2), (3, 10), (1000, 2), (1000, 10), (-1e6, 100)])
def test_the_far_tails_are_within_the_error(t, n, scale):
    """The reference integrates over the variance g of a normal prior, of which the Cauchy is a mixture."""
    log_g = np.linspace(-40, 110, 6001)
    spread = 1 + n * scale**2 * np.exp(log_g)
    ratio = n / 2 * (np.log1p(t**2 / (n - 1)) - np.log1p(t**2 / spread / (n - 1))) - np.log(spread) / 2
    truth = special.logsumexp(ratio - (np.log(2 * np.pi) + log_g + np.exp(-log_g)) / 2) + np.log(0.025)
    found = ev.ttest(stats.zscore(np.arange(n), ddof=1) + t / n**0.5, scale=scale).bayes_factor("effect", "null")
    assert abs(found.log_bf - truth) < 2 * found.std_error + 1e-8 < 1e-4


def by_a_grid(x, y):
    """Return both log evidences under unequal variances, by a plain sum over the effect size and both log sds."""
    logs = [np.log(np.std(own)) + np.linspace(-2.5, 6, 120) for own in (x, y)]
    first, second = np.exp(logs[0])[:, None], np.exp(logs[1])
    variance = first**2 / len(x) + second**2 / len(y)
    rest = sum(
        -(len(v) - 1) * np.log(sd * (2 * np.pi) ** 0.5) - len(v) * np.var(v) / (2 * sd**2) - np.log(len(v)) / 2
        for v, sd in ((x, first), (y, second))
    )

    def evidence(delta):
        shift = np.mean(x) - np.mean(y) - delta * np.sqrt((first**2 + second**2) / 2)
        return 4 * (8.5 / 119) ** 2 * np.sum(np.exp(rest) * stats.norm.pdf(shift, 0, np.sqrt(variance)))

    deltas = np.sinh(np.linspace(-4, 4, 401))
    terms = [evidence(delta) for delta in deltas] * stats.cauchy.pdf(deltas, 0, 0.5**0.5)
    return np.log([integrate.simpson(terms, x=deltas), evidence(0)])


@pytest.mark.parametrize(("sizes", "sd", "gap"), [((12, 30), 4, 2), ((4, 5), 0.3, 3), ((25, 6), 1, 0)])
def test_unequal_variances(sizes, sd, gap, tmp_path):
    rng = np.random.default_rng(0)
    x, y = rng.normal(gap, sd, sizes[0]), rng.normal(size=sizes[1])
    found = ev.ttest(x, y, equal_var=False, rng=0)
    assert [own.log_z for own in found.results.values()] == pytest.approx(by_a_grid(x, y), abs=1e-4)
    assert log_bf(ev.ttest(-1e8 * y, -1e8 * x, equal_var=False)) == pytest.approx(log_bf(found), abs=1e-7)
    found.save(tmp_path / "t.evidence")
    assert str(ev.load(tmp_path / "t.evidence")) == str(found) and not found.warnings


@pytest.mark.parametrize(
    "options", [{"alternative": "greater"}, {"alternative": "greater", "null_interval": (-0.1, 0.1)}]
)
def test_a_one_sided_test_hides_no_direction(options):
    losses = -3 - np.array(GAINS)
    finding = ev.ttest(losses, **options).finding
    free = ev.ttest(losses).effect_size["median"]
    assert "one-sided" in finding and "the data point the other way" in finding and "below 0" in finding
    assert float(finding.split("the effect size is ")[1].split()[0]) == pytest.approx(free, abs=0.06)


def test_columns_that_were_not_meant_as_samples(tmp_path, capsys):
    table = pd.DataFrame({"score": 50 + np.random.default_rng(0).normal(size=40), "group": np.arange(40) % 2 + 1})
    table.to_csv(path := tmp_path / "t.csv", index=False)
    assert main(["ttest", str(path), "score", "group"]) == 0
    assert "IN DOUBT, since group looks like a group code" in capsys.readouterr().out
    assert main(["ttest", str(path), "score ~ group", "--unequal-variances"]) == 0
    assert "variances of their own" in capsys.readouterr().out
    before, after = table.score, (table.score + np.random.default_rng(1).normal(size=40)).sort_values()
    assert "x.align(y)" in ev.ttest(before, after, paired=True).warnings[0]
    assert not any("position" in w for w in ev.ttest(*before.align(after), paired=True).warnings)
    assert not any("position" in w for w in ev.ttest(before[:20], before[20:], paired=True).warnings)


def test_an_outlier_and_a_wide_prior_are_in_the_finding():
    assert "gross outliers" in ev.ttest([*GAINS, 140.0]).finding and "IN DOUBT" not in ev.ttest(GAINS).finding
    assert "prior's width" in ev.ttest(np.array(GAINS) - 1.2, scale=20).finding


def test_the_report_is_laid_out_as_jasps(tmp_path):
    found = ev.ttest(GAINS)
    page = found.report(tmp_path / "t.html").read_text()
    assert all(f">{cell}<" in page for cell in ("BF10", "BF01", "17.3", "0.0579", "standard error", "1.58"))
    texts = [own.get_text() for own in ev.plots.prior_posterior(found, ax=Figure().subplots()).texts]
    assert "BF10 = 17.3\nBF01 = 0.0579" in texts and any("median 1.08" in own for own in texts)

"""The parts that every report has."""

from collections.abc import Mapping, Sequence

from evidence.reporting import figures, references, report, text
from evidence.reporting.report import Section
from evidence.reporting.view import Run, Table
from evidence.storage.provenance import Provenance

_SAMPLING = (
    "Marginal likelihoods without a closed form were estimated by stratified importance sampling (Chopin et al., 2025) "
    "on a map fitted to each posterior."
)
_STRENGTHS = (
    "Following Kass and Raftery (1995), we call a Bayes factor above 2.7 positive evidence, above 20 strong, and above "
    "150 very strong."
)
_CONVENTIONS = "Logarithms are natural, and ± is one standard error of the computation, not of the data."


def closing_sections(
    own: Sequence[str], notes: Sequence[str], provenance: Provenance, *, sampled: bool, graded: bool = True
) -> list[Section]:
    """Return the methods, which start with a result's `own` sentences; the works that they cite; and the notes."""
    sentences = list(own)
    if sampled:
        sentences.append(_SAMPLING)
    if graded:
        sentences.append(_STRENGTHS)
    package, _, libraries = provenance.software.partition(", ")
    seed = f", with the random seed {provenance.seed}" if sampled and provenance.seed is not None else ""
    prose = " ".join([*sentences, f"The analysis used {package} ({libraries}){seed}."])
    found = [Section("Methods", [prose])]
    if works := references.cited_in(prose):
        found.append(Section("References", works))
    return [*found, Section("Notes", [*notes, _CONVENTIONS])]


def diagnostics_section(runs: Mapping[str, Run], paragraphs: Sequence[str] = ()) -> Section:
    """Tabulate the runs' checks, and plot those of the one most in doubt, or else the first."""
    sampled = {name: r for name, r in runs.items() if r.sampled}
    if not sampled:
        return Section(
            "Diagnostics", [*paragraphs, "Every value is exact up to numerical error; none needed sampling."]
        )
    header = ["model", "map", "calls", "effective sample size", "tail index", "reliable"]
    rows = [
        [name, r.map, f"{r.n_evals:,}", f"{r.ess:,.0f}", f"{r.tail_index:.2f}", text.yes_or_no(r.reliable)]
        for name, r in sampled.items()
    ]
    if any(0 < r.reach < 1 for r in sampled.values()):
        header += ["modes", "reach in the prior"]
        for row, r in zip(rows, sampled.values(), strict=True):
            row += [str(r.n_modes), text.one_in(r.reach)]
    name = min(sampled, key=lambda name: sampled[name].reliable)
    return Section(
        "Diagnostics",
        [*paragraphs, f"A tail index above 0.7 matters only if the weights are also uneven. The plots are for {name}."],
        [Table("Monte Carlo runs:", header, rows, None, (0, 1))],
        [
            report.image(plot.__name__.capitalize(), plot, sampled[name], rows=8)
            for plot in (figures.weights, figures.convergence)
        ],
    )

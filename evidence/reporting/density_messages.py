"""The warnings and notes about other libraries' densities, as templates."""

from evidence.reporting.text import first_few

ONE_TURN = "The von Mises prior of {name!r} covers one turn, centred on its loc."
WRONG_MASS = (
    "The prior of {name!r} integrates to {mass:.3g}, not 1, which shifts log Z by {shift:+.3g}. Divide its density by "
    "that integral, or correct its limits."
)
INFINITE_MASS = "The prior of {name!r} has no finite integral. If its density repeats, limit it to one turn."

APPROXIMATE = {
    "Simulator": "{name} is a Simulator, whose kernel is no likelihood and has no constant. Give it a density.",
    "MinibatchRandomVariable": "{name} has a total_size, which rescales its density. Observe all the data, without it.",
    "MinibatchOp": "{name} depends on a Minibatch, so its density is random. Use all the data.",
}
IMPROPER_ICAR = (
    "{name} is an ICAR, which has a proper density only for one vector on a fixed, connected graph. Give each vector, "
    "and each part of the graph, an ICAR of its own."
)
CORRECTED = "The constant of PyMC's {kind} density was corrected in {name}."
CORRECTED_ICAR = CORRECTED + " It depends on sigma, so the posterior may differ from pm.sample's."
FLAT_LIKELIHOOD = (
    "The likelihood of {name} has a flat part, such as the start of a series, so log Z has an arbitrary constant. "
    "Bayes factors are undefined unless the models compared share that part."
)
UNKNOWN_CONSTANT = (
    "The density of {name}, {kind}, is not known to include its constant, so log Z may be shifted. Write the complete "
    "log density as the logp of a pm.CustomDist."
)
POINT_MASSES = (
    "The prior of {name}, with its {kind}, puts mass on single points, which an integral misses. Give a prior to the "
    "variable underneath, or treat each such point as a model of its own."
)
REPEATING = "The transforms of {name} wrap around, so its prior repeats for ever. Pass default_transform=None."
WRONG_JACOBIAN = "The transform of {name} misstates its log Jacobian, by {gap:+.2f}. Correct its log_jac_det."

SCALED = (
    "The density of {name} is rescaled, by a subsampling plate or a scale handler, so log Z is not an evidence. Use "
    "all the data, unscaled; write weights that you mean as a numpyro.factor."
)
UNKNOWN_IN_NUMPYRO = (
    "The density of {name}, {kind}, is not known to include its constant, so log Z may be shifted. Write the complete "
    "log density as a numpyro.factor."
)
REFUSED_ARGUMENT = "The distribution of {name} has an argument that NumPyro refuses: {rule}."
ANY_RULE = "a scale must be positive, probabilities must sum to 1, a covariance must be symmetric, and so on"
SOMETIMES_REFUSED = (
    "On part of the posterior, the distribution of {name} has arguments that NumPyro refuses, such as a probability "
    "over 1 or cutpoints out of order. Its formula is no density there. Keep them in range, as with a link."
)
MASKED_PRIOR = "Part of {name} is masked, which leaves it without a prior. Mask only observations."
HELD_FIXED = "The numpyro.param sites are held at their initial values: {names}."
SINGLE_PRECISION = (
    "An operation or a callback of the model's works in single precision, so its density may be far off. Declare its "
    "inputs and outputs as float64."
)
FLOAT_X = (
    "The model was built in single precision, in which PyMC rounds the data and wraps counts over 32,767. Build it "
    "inside pytensor.config.change_flags(floatX='float64')."
)
BAMBI_PRIORS = "Bambi scales its default priors to the data, for estimation. A Bayes factor depends on their width."
_MOST_NAMED = 5


def counted_as_likelihood(kind: str, names: list[str]) -> str:
    """Say that a language's free-standing terms were not taken for part of the prior."""
    listed = first_few(names, _MOST_NAMED)
    return (
        f"Each {kind} ({listed}) counts as likelihood, with its constants as written. One that cuts or reweights the "
        "prior shifts log Z; normalize_prior=True mends a cut."
    )

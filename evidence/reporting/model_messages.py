"""The notes and warnings about what a way in can and cannot tell of a model, and about its prior's integral."""

ONE_DENSITY = (
    "The model is one log density, so prior and likelihood cannot be told apart and the prior's constant is "
    "unchecked. log Z is the evidence only if the density has every constant: a flat prior on (a, b) needs "
    "-log(b - a), not 0."
)

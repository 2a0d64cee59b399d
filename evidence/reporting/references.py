"""The works that a methods paragraph can cite."""

import re

_WORKS = {
    r"Chopin et al\.": (
        "Chopin, N., Wang, H., & Gerber, M. (2025). Adaptive stratified Monte Carlo using decision trees. "
        "arXiv:2501.04842."
    ),
    r"Kass and Raftery": (
        "Kass, R. E., & Raftery, A. E. (1995). Bayes factors. Journal of the American Statistical Association, 90, "
        "773\N{EN DASH}795."
    ),
    r"Liang et al\.": (
        "Liang, F., Paulo, R., Molina, G., Clyde, M. A., & Berger, J. O. (2008). Mixtures of g priors for Bayesian "
        "variable selection. Journal of the American Statistical Association, 103, 410\N{EN DASH}423."
    ),
    r"Rouder et al\.,? \(?2012": (
        "Rouder, J. N., Morey, R. D., Speckman, P. L., & Province, J. M. (2012). Default Bayes factors for ANOVA "
        "designs. Journal of Mathematical Psychology, 56, 356\N{EN DASH}374."
    ),
    r"Rouder et al\.,? \(?2009": (
        "Rouder, J. N., Speckman, P. L., Sun, D., Morey, R. D., & Iverson, G. (2009). Bayesian t tests for accepting "
        "and rejecting the null hypothesis. Psychonomic Bulletin & Review, 16, 225\N{EN DASH}237."
    ),
    r"Scott and Berger": (
        "Scott, J. G., & Berger, J. O. (2010). Bayes and empirical-Bayes multiplicity adjustment in the "
        "variable-selection problem. The Annals of Statistics, 38, 2587\N{EN DASH}2619."
    ),
}


def cited_in(prose: str) -> list[str]:
    """Return the references of the works that it cites, in alphabetical order."""
    return [reference for citation, reference in _WORKS.items() if re.search(citation, prose)]

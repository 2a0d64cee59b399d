"""The families, under the names that `family=` takes."""

from evidence.regression.families.family import Family
from evidence.regression.families.gaussian import Gaussian
from evidence.regression.families.logistic import Logistic
from evidence.regression.families.multinomial import Multinomial
from evidence.regression.families.negbin import NegativeBinomial
from evidence.regression.families.ordinal import Ordinal
from evidence.regression.families.poisson import Poisson
from evidence.regression.families.probit import Probit

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Logistic, Probit, Poisson, Gaussian, NegativeBinomial, Ordinal, Multinomial)
}

"""What a comparison must know of a regression, to tell whether its Bayes factors mean what they seem to."""

from dataclasses import dataclass, field

from evidence.reporting.account import Sample
from evidence.reporting.doubts import Doubt


@dataclass(frozen=True)
class Setting:
    """Flat intercepts cancel only between models with the same `link`."""

    link: str
    prior: str
    misfit: str = ""  # the warning, if the data contradict the family
    doubts: tuple[Doubt, ...] = ()  # the assumptions that fail, and may decide a verdict
    terms: tuple[str, ...] = ()  # if it comes from a formula
    groups: tuple[str, ...] = ()  # the standard deviations and correlations of its group terms
    sample: Sample = field(default_factory=Sample)

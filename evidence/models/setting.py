"""What a comparison must know of a regression, to tell whether its Bayes factors mean what they seem to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Setting:
    """Flat intercepts cancel only between models with the same `link`."""

    link: str
    prior: str
    misfit: str = ""  # the warning, if the data contradict the family

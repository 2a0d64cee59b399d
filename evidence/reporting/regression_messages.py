"""The notes on a regression's rows, coding and prior."""

from collections.abc import Mapping, Sequence

import pandas as pd

NOT_THROUGH_THE_ORIGIN = "The predictors are centred. For a fit through the origin, use standardize=False."


def summary(family: str, response: str | None, used: int, dropped: int, standardised: bool) -> str:
    """Say what was fitted to which rows."""
    subject = "" if response is None else f" of {response}"
    lost = f", {dropped} dropped for missing values" if dropped else ""
    units = "standardised" if standardised else "in their own units"
    return f"{family.capitalize()} regression{subject}; {used} rows used{lost}; predictors {units}."


def success_is(level: object) -> str:
    """Say how a binary response was coded."""
    return f" (success is {level})"


def out_of(trials: object) -> str:
    """Name the column of trials."""
    return f" (successes out of {trials})"


def categories(levels: Mapping[str, pd.Index]) -> list[str]:
    """Say what was taken as a category: a column of dates or of mistyped numbers shows here."""
    notes = ["Categories (levels): " + ", ".join(f"{name} ({len(found)})" for name, found in levels.items()) + "."]
    for name, found in levels.items():
        alike = found[found.astype(str).str.strip().str.casefold().duplicated(keep=False)]
        if len(alike):
            notes.append(
                f"Check {name!r}: its levels {list(alike[:6])} differ only in case or spaces, and count as distinct."
            )
    return notes if levels else []


def prior(stated: object, improper: Sequence[str]) -> str:
    """State the prior, with its improper parts."""
    unit = ", in units of the residual sd" if "variance" in improper else ""
    flat = "; flat on the intercept" if "intercept" in improper else ""
    variance = "; p(variance) = 1 / variance" if "variance" in improper else ""
    return f"Prior: {stated} on the coefficients{unit}{flat}{variance}."

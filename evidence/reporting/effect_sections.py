"""The parts of a report that show the data, and a regression's effects."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from evidence.reporting import figures, profile_figures, report, text
from evidence.reporting.account import Account, Profile, Sample
from evidence.reporting.report import Image, Section
from evidence.reporting.view import Table, summary_table

_MOST_PROFILES, _MOST_PLOTTED = 6, 60


def data_section(sample: Sample) -> list[Section]:
    """Show the data as observed, unless the result comes from a file that lacks them."""
    if not sample.tables:
        return []
    return [Section("Data", (), sample.tables, [_picture(picture) for picture in sample.pictures])]


def effects_section(
    account: Account,
    heading: str = "Effects",
    paragraphs: Sequence[str] = (),
    probability: pd.Series | None = None,
    drawn: Sequence[str] | None = None,
) -> Section:
    """Show the effects of the terms that have a `probability`, and the profiles of the `drawn` ones; by default all."""
    shown = rows_of(account, account.sentences if probability is None else probability.index)
    tables, images = [], []
    if shown.any():
        tables.append(_effects_table(account, shown, probability))
    if 1 < shown.sum() <= _MOST_PLOTTED:
        caption = "The same effects, for one standard deviation of a number, so that they share a scale."
        images.append(report.image(caption, figures.effects, account, shown, rows=int(shown.sum()), captioned=True))
    profiles = [
        account.profiles[term] for term in (account.profiles if drawn is None else drawn) if term in account.profiles
    ]
    distinct = {(profile.x_name, profile.by): profile for profile in reversed(profiles)}
    images += [_picture(profile) for profile in profiles if profile in distinct.values()][:_MOST_PROFILES]
    if (intercepts := np.array(account.terms) == "").any():
        caption = "On the scale of the linear predictor, at the reference levels and the numbers' means:"
        tables.append(summary_table(caption, account.effects[intercepts]))
    return Section(heading, paragraphs, [*tables, *filter(None, [account.others])], images)


def rows_of(account: Account, terms: Collection[str]) -> np.ndarray:
    """Mark the effects of these terms."""
    return np.isin(np.array(account.terms, object), list(terms))


def effects_view(account: Account, frame: pd.DataFrame, given: str = "") -> Table:
    """Lay out rows of the effects on the scale of the linear predictor, for the terminal and the exports."""
    scale = f", as log {account.ratio} ratios" if account.ratio else ""
    return summary_table(f"Effects in the data's units{scale}{given}. {account.reading}".strip(), frame)


def _effects_table(account: Account, shown: np.ndarray, probability: pd.Series | None) -> Table:
    def cell(values: np.ndarray) -> str:
        middle, lower, upper = text.effect(tuple(values), bool(account.ratio))
        return "" if np.isnan(values[0]) else f"{middle} ({lower} to {upper})"

    given, rows = account.effects[["mean", "lower", "upper"]].to_numpy(), []
    for row in np.flatnonzero(shown):
        name, step = account.effects.index[row], account.steps[row]
        rows.append([f"{name}, per {step:,g}" if step != 1 else name, cell(given[row] * step)])
        if probability is not None:
            rows[-1] += [cell(account.averaged[row] * step), text.brief_share(probability[account.terms[row]], 0)]
    what = f"{account.ratio.capitalize()} ratios" if account.ratio else "Effects"
    caption, header = (
        f"{what} in the data's units, with 95% intervals",
        ["effect", f"{account.ratio} ratio" if account.ratio else "estimate"],
    )
    if probability is not None:
        caption += ": given that the term is in the model, and averaged over all models"
        header = ["effect", "if included", "averaged", "probability"]
    return Table(f"{caption}. {account.reading}".strip(), header, rows, None)


def _picture(profile: Profile) -> Image:
    return report.image(profile.caption, profile_figures.profile, profile, rows=11, captioned=True)

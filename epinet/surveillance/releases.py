"""Data with an `as_of` column: what was known on a day, and how much it was later revised."""

import numpy as np
import pandas as pd

from epinet.arrays import Indices

# Reports up to this age may still be incomplete, and older ones are taken as final.
_REVISED_DAYS = 14
# Revisions are learnt from the reports of so many days.
_LEARNT_DAYS = 70
# A place's own revisions count as much as those of all places, once it has reported so many.
_POOLED_PEOPLE = 100
_MOST_DAYS_OFF = 3
# A first report of so many times its final value was a mistake, and says nothing of other reports.
_TAKEN_BACK = 2


def known_on(rows: pd.DataFrame, day: int, splits: list[str]) -> pd.DataFrame:
    """The rows as they stood on a day, which is an ordinal like their `date` and `as_of`."""
    if "as_of" not in rows:
        return rows
    return _latest(rows[rows["as_of"] <= day], splits)


def _latest(rows: pd.DataFrame, splits: list[str]) -> pd.DataFrame:
    newest = rows.groupby(["date", "place", *splits])["as_of"].transform("max")
    return rows[rows["as_of"] == newest]


def completeness(rows: pd.DataFrame, day: int, splits: list[str]) -> pd.DataFrame:
    """For the latest reports known on a day, the `share` of its final value that each may have.

    That is the share which earlier reports of its `place` had, at the age that its `date` has now.
    """
    shares = [pd.DataFrame({"date": [], "place": [], "share": []})]
    if "as_of" not in rows:
        return shares[0]
    rows = rows[rows["as_of"] <= day]
    releases = np.unique(rows["as_of"])
    today = releases.max(initial=0)
    rows = rows[rows["date"] > today - _REVISED_DAYS - _LEARNT_DAYS]
    final = _latest(rows, splits).groupby(["place", "date"])["value"].sum(min_count=1)
    for date in sorted(set(rows["date"][rows["date"].between(today - _REVISED_DAYS + 1, today)])):
        age = today - date
        settled = rows[rows["date"] <= date - 7]
        early = _latest(
            settled[settled["as_of"] <= _release_at(settled["date"], age, releases)], splits
        )
        pairs = early.groupby(["place", "date"])["value"].sum(min_count=1).to_frame("early")
        pairs = pairs.assign(final=final).dropna()
        is_mistake = pairs["early"] > _TAKEN_BACK * pairs["final"] + _POOLED_PEOPLE
        sums = pairs[~is_mistake].groupby(level="place").sum()
        if min(sums["early"].sum(), sums["final"].sum()) >= _POOLED_PEOPLE:
            pooled = sums["early"].sum() / sums["final"].sum()
            own = (sums["early"] + _POOLED_PEOPLE * pooled) / (sums["final"] + _POOLED_PEOPLE)
            own = own.reindex(rows["place"].unique(), fill_value=pooled)
            shares.append(pd.DataFrame({"date": date, "place": own.index, "share": own.to_numpy()}))
    return pd.concat(shares[1:] or shares)


def _release_at(dates: pd.Series, age: int, releases: Indices) -> Indices:
    """For each date, the release in which it had this age; -1 if there was none.

    With a release or two a week, only a few dates were ever seen at just this age. If none was, as
    after a holiday, those that come nearest serve, within `_MOST_DAYS_OFF`.
    """
    wanted = dates.to_numpy() + age
    for days_off in sorted(range(-_MOST_DAYS_OFF, _MOST_DAYS_OFF + 1), key=lambda d: (abs(d), -d)):
        if (is_seen := np.isin(wanted + days_off, releases)).any():
            return np.where(is_seen, wanted + days_off, -1)
    return np.full(len(wanted), -1)


def first_release(rows: pd.DataFrame, week_end: int) -> int | None:
    """The first day on which a date of the week that ends on this one was published."""
    own = rows[rows["date"].between(week_end - 6, week_end) & rows["value"].notna()]
    return int(own["as_of"].min()) if "as_of" in own and len(own) else None

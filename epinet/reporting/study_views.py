"""How a study's tables are shown, alike in its figures and on its page."""

import math

import numpy as np
import pandas as pd

from epinet.results.spread import QUANTILES


def repaired_days(daily: pd.DataFrame) -> pd.DataFrame:
    """The rows of a fit's daily counts whose published value is visibly not the one used."""
    is_alike = np.isclose(daily["published"], daily["used"], rtol=0.2, atol=1)
    return daily[~is_alike].dropna(subset="published")


def per_period(predicted: pd.DataFrame) -> pd.DataFrame:
    """A calibration's counts and quantiles, where one that makes up for a gap is its average."""
    share = predicted.groupby("series")["days"].transform("min") / predicted["days"]
    return predicted.assign(**{name: predicted[name] * share for name in ("observed", *QUANTILES)})


def rounds_apart(forecast: pd.DataFrame) -> int:
    """Fans that overlap cannot be told apart, so of a backtest one round in so many is shown."""
    return math.ceil((forecast["date"] - forecast["origin"]).max().days / 7)

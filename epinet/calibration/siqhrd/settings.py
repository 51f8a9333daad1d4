"""What a user may choose about a fit."""

from typing import Annotated

import attrs

from epinet.calibration.siqhrd.procedure import Method
from epinet.config.errors import InputError
from epinet.config.schema import Amount, PerRegion, Range
from epinet.io.surveillance.settings import DataSettings

DailyRate = Annotated[float, Range(0.001, 0.45)]


@attrs.frozen(kw_only=True)
class FitSettings(DataSettings):
    """What `epinet fit` assumes, and how it works.

    Parameters
    ----------
    method
        "weighted" fits daily counts; "paper" follows the paper's section S2.
    tau
        The daily rate at which infected people are detected. Case counts cannot tell it.
    tau_bounds
        The range within which the method "paper" may move `tau`.
    beta
        Infections a day by one person at full contact.
    gamma
        The daily rate of recovery without detection.
    threshold
        A region's fit starts once it has so many deaths and so many recoveries.
    lockdown
        The lockdown level that the last day's contacts count as.
    """

    method: Method = "weighted"
    tau: DailyRate = 0.07
    tau_bounds: tuple[DailyRate, DailyRate] = (0.05, 0.12)
    beta: Annotated[float, Range(0.01, 10)] = 0.4
    gamma: DailyRate = 0.07
    threshold: Amount = 10.0
    lockdown: Annotated[PerRegion, Range(0, 1)] = 1.0

    def __attrs_post_init__(self) -> None:
        low, high = self.tau_bounds
        if self.method == "paper" and not (low <= self.tau <= high and low < high):
            raise InputError(
                f"tau ({self.tau:g}) must lie within tau_bounds, which are {low:g} and {high:g}"
            )

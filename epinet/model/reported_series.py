"""What an authority publishes of an epidemic: which people, how late, how often and how well."""

from typing import Annotated, Literal

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.errors import InputError
from epinet.settings.schema import Range, Share, check_fields

Days = Annotated[float, Range(0, 120)]
Ends = tuple[str, str]
# The longest delays, of this share of all, are cut short to the longest of the others.
_TAIL = 0.001


@attrs.frozen(kw_only=True)
class ReportingDelay:
    """A delay that varies from person to person, as a gamma distribution.

    Parameters
    ----------
    mean, sd
        In days.
    """

    mean: Days
    sd: Days = 0.0

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if self.sd > 2 * self.mean:
            raise InputError("the sd of a delay may be at most twice its mean")

    def weights(self) -> Array:
        """The share that is reported after 0, 1, 2... days.

        A delay between two whole days is shared between them, which keeps the mean. Those shares
        are the second differences of the integral of the distribution function.
        """
        from scipy import special

        if self.sd < 0.01:
            days = np.arange(-1, np.ceil(self.mean) + 2)
            integral = np.maximum(days - self.mean, 0)
        else:
            shape = (self.mean / self.sd) ** 2
            scale = self.mean / shape
            longest = np.ceil(special.gammainccinv(shape, _TAIL) * scale)
            days = np.maximum(np.arange(-1, longest + 2), 0)
            integral = days * special.gammainc(shape, days / scale)
            integral -= self.mean * special.gammainc(shape + 1, days / scale)
        weights = np.maximum(np.diff(integral, 2), 0)
        weights[-1] += 1 - weights.sum()
        return weights


@attrs.frozen(kw_only=True)
class ReportedSeries:
    """One series that an authority publishes. It has either a `flow` or a `level`.

    Parameters
    ----------
    flow
        Count the people who make a transition, as in `[I, H]`; or several, as in `[[I, H], [Q,
        H]]`. Those whom a controller moves do not count.
    level
        Count the people who are in a compartment, in a list of them, or in "icu_patients".
    share
        The part of them that is reported: a number, or an expression as in a model's rates, so that
        it can be an uncertain parameter.
    delay
        Days until they are reported, or the `mean` and `sd` of that.
    every
        How often it is published. A flow dated d covers the day, or the seven days, that end with
        the state of date d.
    noise
        Counts are negative binomial, with the variance mean + (noise × mean)². Real data seldom
        have under 0.1.
    strata
        Count only these strata, such as "60+".
    by
        What has a count of its own: each "region", the whole network as "total", or each group of
        the regions that have the same value of this attribute. The data may have rows for those
        areas, or for all their regions.
    hub_target
        Its name at a forecast hub, such as "wk inc flu hosp".
    """

    flow: tuple[str | Ends, ...] = ()
    level: str | tuple[str, ...] = ()
    share: Share | str = 1.0
    delay: Days | ReportingDelay = 0.0
    every: Literal["day", "week"] = "day"
    noise: Annotated[float, Range(0, 2)] = 0.0
    strata: str | tuple[str, ...] = ()
    by: str = "region"
    hub_target: str = ""

    def __attrs_post_init__(self) -> None:
        problems = check_fields(self)
        problems.raise_any()
        if bool(self.flow) == bool(self.level):
            problems.add("give either a flow, as in flow: [I, H], or a level, as in level: H")
        names = [each for each in self.flow if isinstance(each, str)]
        if names and not len(names) == len(self.flow) == 2:
            problems.add("write one transition as [I, H], and two as [[I, H], [Q, H]]", ("flow",))
        elif len(set(self.transitions)) < len(self.transitions):
            problems.add("names a transition twice", ("flow",))
        if len(set(self.levels)) < len(self.levels):
            problems.add("names a compartment twice", ("level",))
        problems.raise_any()

    @property
    def transitions(self) -> tuple[Ends, ...]:
        """The source and target of each flow that is counted."""
        if self.flow and isinstance(self.flow[0], str):
            return ((self.flow[0], str(self.flow[1])),)
        return tuple(ends for ends in self.flow if not isinstance(ends, str))

    @property
    def levels(self) -> tuple[str, ...]:
        return (self.level,) if isinstance(self.level, str) else self.level

    @property
    def period(self) -> int:
        """Days from one report to the next."""
        return 7 if self.every == "week" else 1

    @property
    def reporting_delay(self) -> ReportingDelay:
        """The `delay`, in whichever way it was written."""
        if isinstance(self.delay, ReportingDelay):
            return self.delay
        return ReportingDelay(mean=self.delay)

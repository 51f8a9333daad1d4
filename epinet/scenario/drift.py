"""Parameters that wander."""

from typing import Annotated

import attrs

from epinet.config.errors import InputError
from epinet.config.schema import PerRegion, Range, check_fields


@attrs.frozen(kw_only=True)
class Drift:
    """How a parameter wanders. It is multiplied by exp(x), where x is random and reverts to zero.

    Parameters
    ----------
    sd
        The standard deviation, on any one day, of each region's own part of x. 0.1 moves the
        parameter by about 10% either way.
    shared
        That of the part which is common to all regions.
    days
        How long x remembers: after so many days, 1/e of it remains. A forecast returns to the
        undrifted value at this pace.
    start
        The mean of x on day 0, which a calibration fills in. The unperturbed run follows that mean
        as it fades.
    """

    sd: Annotated[float, Range(0, 5)] = 0.0
    shared: Annotated[float, Range(0, 5)] = 0.0
    days: Annotated[float, Range(0.1)] = 10.0
    start: Annotated[PerRegion, Range(-50, 50)] = 0.0

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if not (self.is_random or self.start):
            raise InputError("give sd or shared, as in {sd: 0.1, days: 10}")

    @property
    def is_random(self) -> bool:
        """Whether it sets members apart. A `start` alone does not."""
        return bool(self.sd or self.shared)

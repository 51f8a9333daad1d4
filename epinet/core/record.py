"""What a result keeps over time."""

from typing import Annotated

import attrs

from epinet.core.model import Model
from epinet.core.schema import Range, RegionName, check_fields


@attrs.frozen(kw_only=True)
class Record:
    """What a result keeps over time. Metrics always use every day and region.

    `variables` and `regions` default to all; the whole network and the last day are always kept.
    `reproduction` adds the reproduction numbers of the unperturbed run.
    """

    variables: tuple[str, ...] | None = None
    regions: tuple[RegionName, ...] | None = None
    every: Annotated[int, Range(1)] = 1
    reproduction: bool = False

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()


def variables_of(model: Model) -> tuple[str, ...]:
    """The series that a run of this model has, before any that controllers record."""
    return (
        *model.compartments,
        *(("cases",) if model.with_role("detected") else ()),
        *(("icu_patients",) if model.with_role("hospital") else ()),
        "lockdown",
        "cost",
    )

"""Controls that cannot do what their controller asks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epinet.config.arrays import Array
from epinet.control.actions import Controls
from epinet.engine.adjustments import Adjustment, Bend
from epinet.engine.parameters import beyond
from epinet.engine.plan import Plan
from epinet.model.expression import names_in


def idle_controls(
    plan: Plan, controls: Controls, parameters: Mapping[str, Array], members: int
) -> Iterator[tuple[Adjustment, int]]:
    """Each such control of one day, with the number of regions and members that it concerns."""
    model = plan.model

    def cells(where: Any) -> int:
        return int(np.count_nonzero(where)) * (members // where.shape[-1])

    if controls.lockdown and "lockdown" not in model.names_read:
        yield Adjustment(Bend.IDLE_LOCKDOWN, model.name), cells(controls.lockdown[None] > 0)
    if controls.spending and not plan.has_cost:
        yield Adjustment(Bend.UNCOSTED_SPENDING), cells(controls.spending[None] > 0)
    for name, factor in plan.stratification.factors(controls.scales).items():
        parameter = model.parameters[name]
        is_reported = any(name in names_in(series.share) for series in plan.series)
        if name not in model.names_read and name != "icu_share" and not is_reported:
            yield Adjustment(Bend.IDLE_SCALE, name), cells(factor != 1)
        elif parameter.maximum is not None or parameter.minimum != 0:
            yield (
                Adjustment(Bend.BOUNDED_SCALE, name),
                cells(beyond(parameter, parameters[name] * factor)),
            )

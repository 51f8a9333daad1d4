"""The measures that a policy can take beside a lockdown: what each does, and what it costs."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import attrs

from epinet.control.builtin.schedule import ContactLimits
from epinet.errors import InputError
from epinet.model.definition import Model
from epinet.model.parts import Parameter
from epinet.settings.schema import Amount, Range, check_fields

_FACTORS = Range(0.001, 10)


@attrs.frozen(kw_only=True)
class Measure:
    """A measure beside `lockdown`, such as closing schools. Its level runs from 0 to 1.

    Parameters
    ----------
    cost
        The share of a region's `daily_cost` that a day at level 1 costs. Unless every measure has
        one, even of 0, no cost is reported.
    factor
        The factor on transmission at level 1; a lower level is its power. It is the parameter
        `NAME_factor`, which a calibration learns if it is not stated.
    contacts
        Limit these contacts in place of a factor: by setting, the share that remains at level 1, as
        in {"school": 0}.
    """

    cost: Amount | None = None
    factor: Annotated[float, _FACTORS] | None = None
    contacts: ContactLimits = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if self.contacts and self.factor is not None:
            raise InputError("give either a factor or contacts")


def factor_name(measure: str) -> str:
    """The parameter that holds a measure's factor."""
    return f"{measure}_factor"


def days_name(measure: str) -> str:
    """The metric that counts the days under a measure."""
    return f"{measure}_days"


def with_measures(model: Model, measures: Mapping[str, Measure]) -> Model:
    """The model, with a factor for each measure of which it does not say itself what it does."""
    effects, parameters = dict(model.measures), dict(model.parameters)
    for name, measure in measures.items():
        if measure.contacts:
            effects[name] = 1.0
        elif name not in model.names_read or name not in model.measures:
            effects[name] = f"{factor_name(name)} ** {name}"
            words = f"Factor on transmission under {name}"
            factor = Parameter(1, _FACTORS.minimum, _FACTORS.maximum, words)
            parameters.setdefault(factor_name(name), factor)
    if effects == model.measures:
        return model
    return attrs.evolve(model, measures=effects, parameters=parameters)


def acting_by_factor(model: Model) -> Iterable[str]:
    """The measures whose effect is the parameter of `factor_name`."""
    return (name for name in model.measures if factor_name(name) in model.names_read)

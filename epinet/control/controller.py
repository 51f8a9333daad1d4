"""The base class of every policy."""

from typing import Any, ClassVar, NamedTuple, Self

import attrs
import cloudpickle

from epinet.control.actions import Actions
from epinet.control.observation import Observation
from epinet.settings.schema import RegionName, When, has_fields


class ConstructorArguments(NamedTuple):
    """What a controller was made from, before any converter or `__init__` changed it."""

    positional: tuple[Any, ...]
    keywords: dict[str, Any]

    def __deepcopy__(self, memo: Any) -> "ConstructorArguments":
        return self

    def __reduce__(self) -> Any:
        # An argument of a plain class may be an open file, which no other process can take.
        try:
            cloudpickle.dumps(tuple(self))
        except Exception:
            return type(None), ()
        return ConstructorArguments, tuple(self)


ARGUMENTS = "__epinet_arguments__"


class Controller:
    """A policy. Subclass it under `@attrs.define`; the fields are its YAML settings.

    A numeric setting that is given by region reaches `step` as an array over the regions.

    Examples
    --------
    >>> @attrs.define
    ... class Threshold(Controller):
    ...     load: float = 0.2
    ...
    ...     def step(self, obs, act):
    ...         act.lockdown(obs.icu_load > self.load)
    """

    one_member_at_a_time: ClassVar[bool] = False
    """Set this for logic that will not vectorise: arrays lose the member axis, and runs slow."""

    memory_depends_on: ClassVar[tuple[str, ...]] = ()
    """Settings that give its memory its meaning. With another value it starts afresh."""

    def __new__(cls, *positional: Any, **keywords: Any) -> Self:
        if (positional or keywords) and cls.__init__ is object.__init__:
            raise TypeError(f"{cls.__name__}() takes no arguments; put @attrs.define above it")
        controller = super().__new__(cls)
        vars(controller)[ARGUMENTS] = ConstructorArguments(positional, keywords)
        return controller

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """attrs copies and pickles only the fields, so their unconverted values go this way."""
        given = vars(self).get(ARGUMENTS)
        return (given.positional, given.keywords) if given and has_fields(type(self)) else ((), {})

    def start(self, obs: Observation) -> None:
        """Set up memory on `self`. Called before the first step, on a fresh copy.

        A posterior calls it again, and then restores whatever the past had made different.

        Parameters
        ----------
        obs
            The state on the controller's first day.
        """

    def step(self, obs: Observation, act: Actions) -> None:
        """Decide what to do on one day.

        Parameters
        ----------
        obs
            The state at the start of the day.
        act
            Takes the decisions. They hold for this day only.
        """
        raise NotImplementedError


@attrs.frozen
class Confined:
    """A controller that acts only in some regions, or only for some time.

    Parameters
    ----------
    controller
        The controller to confine. It is started on its first day.
    regions
        Where it acts; everywhere by default.
    excluding
        Where it does not; `except` in YAML.
    start
        Its first day, as a date or a day number; `from` in YAML.
    until
        Its last day, likewise.
    """

    controller: Controller
    regions: tuple[RegionName, ...] | None = attrs.field(default=None, kw_only=True)
    excluding: tuple[RegionName, ...] = attrs.field(
        default=(), kw_only=True, metadata={"key": "except"}
    )
    start: When | None = attrs.field(default=None, kw_only=True, metadata={"key": "from"})
    until: When | None = attrs.field(default=None, kw_only=True)


def as_confined(entry: Controller | Confined) -> Confined:
    return entry if isinstance(entry, Confined) else Confined(entry)

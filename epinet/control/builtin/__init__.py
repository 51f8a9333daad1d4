"""The built-in controllers, by the names that scenarios have for them."""

from epinet import limits
from epinet.control.builtin.balance import Balance
from epinet.control.builtin.predictive import Predictive
from epinet.control.builtin.relay import FluxControl, National, Regional, Relay
from epinet.control.builtin.schedule import Schedule, Testing
from epinet.control.builtin.share_beds import ShareBeds
from epinet.control.builtin.vaccination import Vaccination
from epinet.control.controller import Controller

BUILT_IN: dict[str, type[Controller]] = {
    "regional": Regional,
    "national": National,
    "flux": FluxControl,
    "testing": Testing,
    "schedule": Schedule,
    "predictive": Predictive,
    "balance": Balance,
    "vaccination": Vaccination,
    "share_beds": ShareBeds,
}


def is_built_in(controller: Controller) -> bool:
    """A user's subclass of a built-in controller is not, since it may remember or read more."""
    return type(controller) in BUILT_IN.values()


def days_read(controller: Controller) -> int:
    """How many days of past cases or reports it may read."""
    if not is_built_in(controller):
        return limits.DAYS
    reads_counts = isinstance(controller, Relay) and controller.trigger != "icu_load"
    return 7 if reads_counts or isinstance(controller, Balance) else 0

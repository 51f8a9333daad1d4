"""The built-in controllers, by the names that scenarios have for them."""

from epinet.control.builtin.balance import Balance
from epinet.control.builtin.predictive import Predictive
from epinet.control.builtin.relay import FluxControl, National, Regional
from epinet.control.builtin.schedule import Schedule, Testing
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
}

"""Three towns with every feature of an open population."""

import attrs
from cases import towns

import epinet
from epinet import Flux
from epinet.model.definition import model_from
from epinet.settings.documents import Document

PEOPLE = "SAIHRD"


def model_with(*transitions):
    """M are mosquitoes. W are infected ones, to which the ill also add directly."""
    model = {
        "compartments": {
            "S": ["susceptible", "mixing"],
            "A": {"roles": ["infectious", "mixing"], "infectiousness": 0.5},
            "I": {"roles": ["infectious", "mixing", "detected"], "travels": False},
            "H": ["hospital", "detected"],
            "R": ["mixing"],
            "D": ["dead"],
            "M": {"roles": ["susceptible"], "people": False},
            "W": {"roles": ["infectious"], "people": False},
        },
        "parameters": {"beta": 0.05, "psi": 0.05, "births": 0.003, "icu_share": 0.1},
        "transmission": "beta * (1 - 0.5 * lockdown)",
        "forces": {
            "any": {"infectious": ["A", "I", "W"]},
            "bites": {"infectious": ["I"], "transmission": 0.2},
        },
        "transitions": [
            {"from": "S", "to": "A", "rate": "any"},
            {"from": "A", "to": "I", "rate": 0.2},
            {"from": ["A", "H"], "to": "R", "rate": 0.1},
            {"from": "I", "to": "R", "rate": 0.2},
            {"from": "I", "to": "H", "rate": "psi"},
            {"from": "H", "to": "D", "rate": 0.01},
            {"from": "S", "to": "R", "number": 5},
            {"to": "S", "number": "births * population"},
            {"from": ["S", "A", "R"], "rate": 0.001},
            {"to": "M", "number": "0.1 * M + 300"},
            {"from": "M", "to": "W", "rate": "bites"},
            {"from": "M", "rate": 0.11},
            {"to": "W", "number": "0.2 * I"},
            {"from": "W", "rate": 0.3},
            *transitions,
        ],
    }
    return model_from(Document(model))


MODEL = model_with()
AGES = epinet.Strata(["0-1", "2+"], [3, 1], [[8, 1], [3, 2]], normalise=False, ageing=True)
NETWORK = epinet.Network(
    [
        attrs.evolve(r, compartments={**r.compartments, "M": 30_000}, not_people=("M",))
        for r in towns()
    ],
    [
        *towns().fluxes,
        Flux("b", "c", share=0.02, moves=True),
        Flux("c", "a", people=60, moves=True),
        Flux("c", "b", people=30, moves=True),
        Flux("a", "b", share=0.1, moves=("W",)),
    ],
)


def evacuate(obs, act):
    act.move("H", 0.2 * obs["H"] * [1, 0, 1], [3, 6, 0])

"""Who counts as an infection and as a case, against sums that are known by hand."""

import pytest
from cases import series, simulator, write

import epinet
from epinet import Network, Region

SIR = "extends: sir\n{}\ntransitions:\n  - {{from: S, to: I, rate: infection}}\n  - {{from: I, to: R, rate: gamma}}\n"


def counts(more, *transitions, days=1, controllers=(), **people):
    """Infections and cases at the end, in 1,000 people among whom nothing spreads."""
    text = SIR.format(more) + "".join(f"  - {{{line}}}\n" for line in transitions)
    model = epinet.load_model(write("m.yaml", text))
    network = Network([Region("a", 1000, compartments=people)])
    result = simulator(
        *controllers,
        network=network,
        model=model,
        days=days,
        solver="euler",
        parameters={"beta": 0},
    ).run()
    return result.members["total_cases"][0], series(result, "cases")[-1]


def test_imports_are_counted_with_those_they_infect(engine):
    write(
        "m.yaml", SIR.format("parameters: {imports: 5}") + "  - {from: S, to: I, rate: imports / S}"
    )
    options = {"model": epinet.load_model("m.yaml"), "parameters": {"beta": 0.05}, "days": 200}
    result = simulator(network=Network([Region("a", 1e6)]), engine=engine, **options).run()
    assert round(result.members["total_cases"][0]) == 1898 == round(1e6 - series(result, "S")[-1])


@pytest.mark.parametrize(
    ("more", "transitions", "people", "expected"),
    [
        ("compartments: {V: [mixing]}", ["from: S, to: V, rate: 0.1"], {"V": 500}, (0, 0)),
        ("compartments: {R: [mixing, detected]}", ["from: S, to: R, rate: 0.1"], {}, (0, 0)),
        ("compartments: {D: [dead, detected]}", ["from: S, to: D, rate: 0.1", "from: R, to: D, rate: 0.1", "from: I, to: D, rate: 0.1"], {"R": 100}, (100, 100)),
        ("compartments: {Q: [detected]}", ["from: S, to: Q, rate: 0.1", "from: Q, to: S, rate: 0.1"], {"Q": 50}, (0, 0)),
        ("compartments: {H: [], D: [dead, detected]}", ["from: I, to: H, rate: 0.5", "from: H, to: D, rate: 1"], {"I": 10, "H": 10}, (20, 20)),
        ("compartments: {E: [mixing]}", ["from: S, to: E, rate: 0.1", "from: E, to: I, rate: 0.5"], {"E": 100}, (190, 50)),
        ("compartments: {V: [mixing]}", ["from: V, to: I, rate: I / population"], {"V": 500, "I": 100}, (150, 150)),
        ("compartments: {R: {counts_as: []}}", ["from: S, to: R, rate: 0.1, counts_as: [infection]"], {"R": 500}, (50, 0)),
        ("", ["from: S, to: I, rate: 0.1, counts_as: []"], {}, (0, 0)),
    ],
    ids=["vaccinated", "vaccinated into R", "other deaths", "quarantined contacts", "detected twice", "latent imports", "own force", "stated", "stated as none"],
)  # fmt: skip
def test_only_the_infected_count_and_each_once(more, transitions, people, expected):
    assert counts(more, *transitions, **people) == pytest.approx(expected)


def test_a_transfer_counts_as_the_same_move_would():
    def move(obs, act):
        act.transfer("S", "I", 7)
        act.transfer("S", "R", 100)

    assert counts("compartments: {R: [mixing, detected]}", controllers=[move]) == (7, 7)

"""The tables in the docs: `python -m tools.benchmarks.doc_tables [paper] [policies] [beds] [links] [realistic] [ages] [countries] [trips] [assumed_travel]`."""

import functools
import sys
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

import epinet
from epinet.scenario.specifications import section_settings
from epinet.wording import number, with_spread

ROOT = Path(__file__).parents[2]
UNSEEN_SEED = 2026
ONLY_METRICS = epinet.Record(variables=(), regions=())
COUNTRIES = ("italy", "germany", "usa")


def show(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


@functools.cache
def paper_run(name):
    """Without curves by region, which neither the paper's table nor its test reads."""
    scenario = epinet.load_scenario(f"paper/{name}")
    return epinet.run(attrs.evolve(scenario, record=ONLY_METRICS))


def paper():
    metrics, rows, gaps = ["total_cases", "total_deaths", "peak_icu", "economic_cost"], [], []
    for name, printed in pd.read_csv(ROOT / "tests/data/paper_table.csv", index_col=0).iterrows():
        result = paper_run(name)
        ours, theirs = (
            result.summary.loc[metrics, ["mean", "sd"]].to_numpy(),
            np.array([[printed[m], printed[f"{m}_sd"]] for m in metrics]),
        )
        days = result.summary.loc["days_over_capacity", "mean"]
        rows.append(
            [
                f"`{name}`",
                *(with_spread(*pair) for pair in ours.round()),
                f"{days:.1f}",
                len(result.overloaded),
            ]
        )
        rows.append(
            [
                "paper",
                *(with_spread(*pair) for pair in theirs),
                printed["days_over_capacity"],
                printed["regions_over_capacity"],
            ]
        )
        gaps.append(
            [
                *(abs(ours.round() - theirs) / np.maximum(theirs, 1)).max(axis=0),
                abs(days - printed["days_over_capacity"]),
            ]
        )
    show(
        [
            "scenario",
            "cases",
            "deaths",
            "peak ICU",
            "cost (million EUR)",
            "days over",
            "regions over",
        ],
        rows,
    )
    print("Largest gaps: means {:.2%}, sd {:.1%}, days {:.2f}\n".format(*np.max(gaps, axis=0)))


def beds():
    rows = []
    late = {"controllers.lockdown.close_at": 0.8}
    for label, name, settings in [
        ("national", "italy/national", {}),
        ("regional", "italy/regional", {}),
        ("regional, locking at 0.8", "italy/regional", late),
    ]:
        for above in (None, 0.8):
            sharing = above and {"type": "share_beds", "above": above, "up_to": 0.8, "limit": 50}
            scenario = epinet.load_scenario(
                name,
                settings | ({"controllers.beds": sharing} if above else {}),
                members=2000,
                seed=UNSEEN_SEED,
            )
            result = epinet.run(attrs.evolve(scenario, record=ONLY_METRICS))
            means = result.members.mean()
            rows.append(
                [
                    label,
                    "yes" if above else "no",
                    f"{means['regions_over_capacity']:.1f}",
                    f"{result.regions['peak_icu_load'].max():.2f}",
                    f"{means['lockdown_days']:.0f}",
                    number(round(means["total_deaths"], -2)),
                ]
            )
    header = ["policy", "beds shared", "regions over capacity", "highest ICU load"]
    show([*header, "days in lockdown", "deaths"], rows)


def links():
    found = epinet.sensitivity("italy/links")
    rows = [
        [
            " and ".join(
                found.network[row[end]].name for end in ("region", "other_region") if end in row
            ),
            f"{row['share']:.2%}",
            f"{row['reproduction_number_after_cut']:.3f}",
            f"{row['change_in_new_deaths']:,.0f}",
        ]
        for table in (found.region_shares, found.link_shares)
        for _, row in table[:5].iterrows()
    ]
    show(["region or link", "share", "reproduction number after its cut", "change in deaths"], rows)


def realistic(wanted=lambda source: True):
    world = epinet.load_scenario("italy/realistic")
    keys = ("surveillance", "frictions", "recent_incidence")
    policies(1000, wanted, {key: getattr(world, key) for key in keys})


def policies(members=None, wanted=lambda source: True, world=None):
    names = ("regional", "national", "regional-tuned", "best-feedback", "predictive")
    runs = [(f"`italy/{name}`", f"italy/{name}", {}) for name in names]
    runs.append(("the same, `limit: 0.1`", "italy/predictive", {"controllers.lockdown.limit": 0.1}))
    balance = {"type": "balance", "initially": "locked", "delay": 7 if world else 0}
    settings = {"controllers.lockdown": balance, "recent_incidence": "steady"}
    runs.append(("`balance`, untuned", "italy/regional", settings))
    runs += [
        (f"`plugins/{file.name}`", file, {})
        for file in sorted(ROOT.glob("plugins/*.yaml"))
        if file.stem != "relay"
    ]
    rows, base = [], None
    for label, source, settings in runs:
        if rows and not wanted(source):
            continue
        scenario = epinet.load_scenario(source, settings, members=members, seed=UNSEEN_SEED)
        each = epinet.run(attrs.evolve(scenario, record=ONLY_METRICS, **(world or {}))).members
        mean = each.mean()
        base = mean if base is None else base
        figures = (
            number(mean[m]) + (f" ({mean[m] / base[m] - 1:+.1%})" if rows else "")
            for m in ("total_deaths", "economic_cost")
        )
        rows.append(
            [
                label,
                *figures,
                f"{(each['regions_over_capacity'] > 0).mean():.2%}",
                number(mean["infected_at_end"]),
                *([number(round(mean["switches"]))] if world else []),
            ]
        )
    show(
        [
            "policy",
            "deaths",
            "cost (million EUR)",
            "members with an overflow",
            "infected at the end",
            *(["switches"] if world else []),
        ],
        rows,
    )


def ages(members=1000):
    def order(*groups):
        return {"controllers.vaccination.priority": list(groups)}

    runs = {
        "`italy/ages`": ("italy/ages", {}),
        "`examples/schools-first`": ("examples/schools-first", {}),
        "`examples/shielding`": ("examples/shielding", {}),
        "`examples/oldest-first`": ("examples/oldest-first", {}),
        "the same, 20-49 first": ("examples/oldest-first", order("20-49", "50+")),
        "the same, 10-19 first": ("examples/oldest-first", order("10-19", "20-49")),
        "the same, in no order": ("examples/oldest-first", order()),
    }
    rows, base = [], None
    for label, (source, settings) in runs.items():
        settings = {**settings, "record.variables": []}
        mean = epinet.run(epinet.load_scenario(source, settings, members=members)).members.mean()
        base = mean if base is None else base
        metrics = ("total_cases", "total_deaths", "economic_cost", "lockdown_days")
        rows.append(
            [
                label,
                *(f"{mean[m] / base[m] - 1:+.0%}" if rows else number(mean[m]) for m in metrics),
            ]
        )
    show(["policy", "infections", "deaths", "cost (million EUR)", "days in lockdown"], rows)


def countries(members=2000, sensitivity_of=COUNTRIES):
    rows = []
    for country in COUNTRIES:
        for relax in (3, 1.5):
            pair = [
                epinet.load_scenario(
                    f"{country}/{kind}", {"parameters.relax_factor": relax}, members=members
                )
                for kind in ("national", "regional")
            ]
            comparison = epinet.compare(attrs.evolve(each, record=ONLY_METRICS) for each in pair)
            gaps = comparison.differences.set_index("metric")
            changes = [
                f"{gaps.loc[m, 'relative']:+.0%} ({gaps.loc[m, 'share_lower']:.0%})"
                for m in ("total_deaths", "economic_cost", "infected_at_end")
            ]
            over = (
                f"{r.members['regions_over_capacity'].mean():.2f}"
                for r in comparison.results.values()
            )
            rows.append([country, relax, *changes, " → ".join(over)])
    show(
        [
            "network",
            "`relax_factor`",
            "deaths",
            "cost",
            "infected at the end",
            "regions over capacity",
        ],
        rows,
    )
    section, totals = section_settings(epinet.load_scenario("italy/sensitivity").sensitivity), {}
    section["samples"] = 2 ** (members - 1).bit_length()
    for country in sensitivity_of:
        indices = (
            epinet.sensitivity(f"{country}/regional", section)
            .tables["indices"]
            .set_index(["metric", "setting"])
        )
        totals |= {
            f"{country}: {word}": indices.loc[m, "total_order"]
            for word, m in (("deaths", "new_deaths"), ("cost", "economic_cost"))
        }
    table = pd.DataFrame(totals)
    table = table.loc[table.mean(axis=1).sort_values(ascending=False).index]
    show(
        ["setting", *table],
        ([f"`{name}`", *(f"{value:.2f}" for value in row)] for name, row in table.iterrows()),
    )


def trips():
    def people(network):
        return pd.Series(
            {(i, j): n for i, j, n in network.graph_on("2020-01-01").edges(data="people")}
        )

    germany = epinet.load_network("germany")
    real, rows = people(germany), []
    share = real.sum() / sum(region.population for region in germany)
    for law in ("gravity", "radiation"):
        made = people(epinet.load_network("germany", fluxes={"model": law, "travelling": share}))[
            real.index
        ]
        common = np.minimum(made, real).sum() / real.sum()
        rows.append(
            [
                law,
                f"{common:.2f}",
                f"{np.corrcoef(np.log(made), np.log(real))[0, 1]:.2f}",
                f"{np.exp(np.median(abs(np.log(made / real)))):.1f}",
            ]
        )
    show(
        [
            "model",
            "share of commuters on the right link",
            "correlation of logs",
            "median error, as a factor",
        ],
        rows,
    )
    print(f"{share:.2%} of people travel, on {len(real)} links\n")


def assumed_travel():
    """The paper's policies with Europe's assumed travel, in place of the real flows."""
    rows = []
    assumed = {"network.fluxes": {"model": "radiation", "travelling": 0.02}}
    for country in ("italy", "germany"):
        network = epinet.load_network(country)
        largest = max(network, key=lambda region: region.population).id
        seeded = {"initial": {**dict.fromkeys("QHRD", 0), "I": {"default": 0, largest: 1000}}}
        for start, outbreak in (("as bundled", {}), ("in the largest region", seeded)):
            for policy in ("regional", "national"):
                real, made = (
                    epinet.run(
                        attrs.evolve(
                            epinet.load_scenario(
                                f"{country}/{policy}", outbreak | travel, members=1000
                            ),
                            record=ONLY_METRICS,
                        )
                    ).members.mean()
                    for travel in ({}, assumed)
                )
                changes = (made / real - 1)[["total_deaths", "economic_cost"]]
                rows.append([network.name, start, policy, *(f"{x:+.1%}" for x in changes)])
    show(["country", "outbreak", "policy", "deaths", "cost"], rows)


if __name__ == "__main__":
    for section in (
        paper,
        policies,
        beds,
        links,
        realistic,
        ages,
        countries,
        trips,
        assumed_travel,
    ):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()

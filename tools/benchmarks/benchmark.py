"""Speed and memory, as ratios measured in one run: `make benchmark`.

Name sections to run only those, as in `python -m tools.benchmarks.benchmark peer cores`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import functools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

import epinet
from epinet.engine.preparing import prepare_run
from epinet.simulation.memory_estimates import estimated_bytes
from epinet.tables.csv_files import csv_bytes

ROOT = Path(__file__).parents[2]
FLU = ROOT.parent / "shared/public/hubs/flu/vintages.csv"
COUNTIES = ROOT.parent / "shared" / "public" / "usa-counties"


def best(*jobs, repeats=7, clock=time.process_time):
    """The least time that each job takes. They take turns, so that drift touches all alike."""
    times = np.zeros((repeats, len(jobs)))
    for repeat in range(repeats):
        for n, job in enumerate(jobs):
            start = clock()
            job()
            times[repeat, n] = clock() - start
    return times.min(axis=0)


def show(what, value, target=""):
    print(f"{what:<58}{value:>12}   {target}", flush=True)


def job(scenario, members, engine="numba", workers=1, **settings):
    few = epinet.load_scenario(scenario, settings, members=8)
    epinet.Simulator(few, engine=engine).run()  # Compile.
    simulator = epinet.Simulator(
        epinet.load_scenario(scenario, settings, members=members), engine=engine
    )
    return lambda: simulator.run(workers=workers)


def tiled(count, links):
    """The paper's policy on copies of Italy's regions, each sending people to `links` others."""
    paper, random = epinet.load_scenario("paper/regional"), np.random.default_rng(1)
    regions = [attrs.evolve(paper.network.regions[n % 20], id=f"r{n}") for n in range(count)]
    fluxes = [
        epinet.Flux(f"r{n}", f"r{(n + step) % count}", share=0.02 / links)
        for n in range(count)
        for step in 1 + random.choice(count - 1, links, replace=False)
    ]
    return attrs.evolve(paper, network=epinet.Network(regions, fluxes))


def memilio(network, members, strata=None):
    """SEIR on the same people and fluxes, in daily Euler steps. Only `simulate` is timed."""
    import memilio.simulation as mio
    from memilio.simulation import oseir_metapop as seir

    mio.set_log_level(mio.LogLevel.Off)
    ages = len(strata.names) if strata else 1
    model = seir.Model(len(network), ages)
    for n, region in enumerate(network):
        counts = strata.population[region.id] if strata else np.ones(1)
        for state, people in (("Infected", 1000), ("Susceptible", region.population - 1000)):
            for age, share in enumerate(counts / counts.sum()):
                cell = mio.Region(n), mio.AgeGroup(age), getattr(seir.InfectionState, state)
                model.populations[cell] = share * people
    phi = np.zeros((len(network), len(network)))
    for flux in network.fluxes:
        phi[network.ids.index(flux.origin), network.ids.index(flux.destination)] += flux.share
    model.set_commuting_strengths(phi + np.diag(1 - phi.sum(axis=1)))
    matrices = [m / 40 for m in strata.contacts.values()] if strata else [np.full((1, 1), 0.3)]
    contacts = mio.ContactMatrixGroup(len(matrices), ages)
    for n, matrix in enumerate(matrices):
        contacts[n].baseline = matrix
    model.parameters.ContactPatterns.cont_freq_mat = contacts

    def simulate():
        for _ in range(members):
            result = seir.simulate(0, 364, 1, model, mio.EulerIntegratorCore())
        assert result.get_num_time_points() == 365
        assert result.get_last_value()[3::4].sum() > 1000  # An epidemic did run.

    return simulate


def peer():
    paper = epinet.load_scenario("paper/regional")
    jobs = memilio(paper.network, 1000), job(paper, 10_000), job(paper, 2000, "numpy")
    theirs, fast, plain = best(*jobs) / [1, 10, 2]
    show("20 regions, ms a member: MEmilio, numba, NumPy", f"{theirs:.3f} {fast:.3f} {plain:.3f}")
    show("  MEmilio over numba", f"{theirs / fast:.1f}", "at least 8, toward 12")
    show("  MEmilio over NumPy", f"{theirs / plain:.1f}", "at least 1.5")
    large = tiled(400, 19)
    theirs, fast = best(memilio(large.network, 4), job(large, 512)) / [0.004, 0.512]
    show("400 regions, ms a member: MEmilio, numba", f"{theirs:.0f} {fast:.2f}")
    show("  MEmilio over numba", f"{theirs / fast:.0f}", "at least 42")


def ages():
    schools = epinet.load_scenario("examples/schools-first")
    jobs = memilio(schools.network, 200, schools.strata), job(schools, 2000)
    theirs, ours = best(*jobs) / [0.2, 2]
    show("20 regions by 9 ages, ms a member: MEmilio, numba", f"{theirs:.1f} {ours:.2f}")
    show("  MEmilio over numba", f"{theirs / ours:.1f}", "at least 8, toward 12")


def plugin():
    built_in, own = best(job("italy/regional", 10_000), job(ROOT / "plugins/relay.yaml", 10_000))
    show("plugins/relay.py over the built-in", f"{own / built_in:.2f}", "at most 1.3")


def metrics():
    own = {
        "bed_days": {"sum": "H"},
        "worst_load": {"max": "icu_load", "regions": "max"},
        "years_lost": {"sum": "11 * new_deaths + 0.0005 * I", "discount": 0.03},
    }
    jobs = job("italy/regional", 10_000), job("italy/regional", 10_000, metrics=own)
    without, added = best(*jobs)
    show("three metrics of one's own, over none", f"{added / without:.2f}", "at most 1.1")


def gym():
    import gymnasium

    import epinet.gym

    source = ROOT / "plugins/relay.yaml"
    scenario = epinet.load_scenario(source, {"recent_incidence": "steady"}, members=1000)
    env = gymnasium.make_vec("epinet/Lockdown-v0", 1000, scenario=scenario, engine="numba")

    def episode():
        observations, _ = env.reset()
        for _ in range(52):
            observations, *_ = env.step(observations[:, :20] > 0.3)

    stepped, run = best(episode, job(source, 1000))
    show("a vector of 1,000 environments over a run", f"{stepped / run:.2f}", "at most 2")


def epydemix(network, members):
    """Its stochastic SEIR, with a group for each region, which mix as their travellers do."""
    from epydemix import EpiModel
    from epydemix.population import Population

    people = np.array([round(region.population) for region in network])
    mixing = np.zeros((len(network), len(network)))
    for flux in network.fluxes:
        mixing[network.positions[flux.origin], network.positions[flux.destination]] += flux.share
    population = Population()
    population.add_population(people, list(network.ids))
    population.add_contact_matrix(mixing + np.diag(1 - mixing.sum(axis=1)))
    model = EpiModel(compartments=list("SEIR"))
    model.set_population(population)
    model.add_transition("S", "E", "mediated", (0.25, "I"))
    model.add_transition("E", "I", "spontaneous", 0.2)
    model.add_transition("I", "R", "spontaneous", 0.1)
    start = {"S": people - 1000, "E": 0 * people, "I": 0 * people + 1000, "R": 0 * people}

    def simulate():
        runs = model.run_simulations("2020-01-01", "2020-12-30", start, Nsim=members, rng=1)
        assert runs.get_stacked_compartments()["R_total"][:, -1].min() > people.sum() / 2

    return simulate


def stochastic():
    jobs = (
        job("paper/regional", 640, stochastic=True),
        job("paper/regional", 10_000, solver="rk4", steps_per_day=1),
    )
    whole, exact, plain = best(*jobs, job("paper/regional", 10_000)) / [640, 10_000, 10_000]
    show("rk4 over Euler", f"{exact / plain:.1f}", "at most 4, toward 3")
    show("stochastic over deterministic", f"{whole / plain:.0f}", "at most 25, toward 15")
    italy = epinet.load_network("italy")
    towns = [epinet.Region(region.id, region.population) for region in italy]
    seir = epinet.Scenario(
        epinet.Network(towns, italy.fluxes),
        model=epinet.load_model("seir"),
        initial={"I": 1000},
        stochastic=True,
        solver="euler",  # As the peer: one draw a day.
    )
    theirs, ours = best(epydemix(italy, 10), job(seir, 512)) / [0.01, 0.512]
    show("stochastic SEIR, ms a member: epydemix, numba", f"{theirs:.0f} {ours:.2f}")
    show("  epydemix over numba", f"{theirs / ours:.0f}")


def commands():
    """What a user waits for, from start-up to the last file."""
    lines = [
        "run paper/regional",
        "run paper/regional --nominal",
        "run paper/regional --workers 1 --no-report",
        "run examples/schools-first --members 2000 --workers 1 --no-report",
    ]
    if FLU.is_file():
        lines.append(f"calibrate usa/flu {FLU} --until 2025-02-01 --workers 1 --no-report")
    with tempfile.TemporaryDirectory() as folder:

        def run(words):
            line = [sys.executable, "-m", "epinet", *words.split()]
            env = os.environ | {"XDG_CACHE_HOME": folder}
            subprocess.run(line, check=True, env=env, cwd=folder, capture_output=True)

        (first,) = best(lambda: run(lines[0]), repeats=1, clock=time.perf_counter)
        show(f"{lines[0]}, compiling", f"{first:.1f} s")
        for words in lines:
            (seconds,) = best(functools.partial(run, words), repeats=5, clock=time.perf_counter)
            show(words.replace(str(FLU), "...")[:56], f"{seconds:.1f} s")


def large_model():
    """The largest model allowed: 100 compartments, 500 transitions and 500 parameters."""
    names = ["S", "I", *(f"X{n}" for n in range(98))]
    ends = [(names[1 + n % 99], names[(2 + n % 99 + n // 99) % 100]) for n in range(499)]
    model = {
        "compartments": {"S": ["susceptible", "mixing"], "I": ["infectious", "mixing"]}
        | {name: ["mixing"] for name in names[2:]},
        "parameters": {"beta": 0.3} | {f"p{n}": 0.02 for n in range(499)},
        "transmission": "beta",
        "transitions": [{"from": "S", "to": "I", "rate": "infection"}]
        + [{"from": a, "to": b, "rate": f"p{n}"} for n, (a, b) in enumerate(ends)],
    }
    with tempfile.TemporaryDirectory() as folder:
        study = {
            "network": "usa",
            "model": model,
            "initial": {"I": 100},
            "days": 100,
            "solver": "euler",
        }
        Path(folder, "large.yaml").write_text(json.dumps(study))
        show("the largest model, 100 days", peak("run", f"{folder}/large.yaml", "--no-report"))


def cores():
    import loky

    shared = job("paper/regional", 100_000, workers=2)

    def from_cold():
        shared()
        loky.get_reusable_executor(2, reuse=True).shutdown(kill_workers=True)

    one, two = best(job("paper/regional", 100_000), from_cold, repeats=3, clock=time.perf_counter)
    show(
        "100,000 members: one worker over two, start-up included",
        f"{one / two:.2f}",
        "at least 1.6",
    )


def scaling():
    pairs = {
        "members": (job("paper/regional", 4096), job("paper/regional", 40_960)),
        "days": (job("paper/regional", 2048), job("paper/regional", 2048, days=3640)),
        "links": (job(tiled(400, 19), 128), job(tiled(400, 190), 128)),
    }
    for name, jobs in pairs.items():
        small, large = best(*jobs, repeats=2)
        show(f"ten times the {name}", f"{large / small:.1f}", "at most 12")
    with tempfile.TemporaryDirectory() as folder:
        for count in (300, 3000):
            epinet.save(tiled(count, 45).network, f"{folder}/{count}", report=False)
        small, large = best(
            *(lambda n=n: epinet.load_network(f"{folder}/{n}") for n in (300, 3000))
        )
    show("ten times the rows to load", f"{large / small:.1f}", "about 10")


def fitting():
    def four_regions(days):
        """Waves that rise and fall every 50 days."""
        people = {"I": 2000, "Q": 200, "H": 100, "R": 50, "D": 20}
        network = epinet.Network(
            [epinet.Region(name, 5e7, 5000, compartments=people) for name in "abcd"]
        )
        changes = {day: {"rho": 0.28 if day % 100 else 0.43} for day in range(50, days, 50)}
        scenario = epinet.Scenario(
            network,
            [epinet.Schedule(lockdown=1)],
            days=days,
            parameters={"rho": 0.43},
            changes=changes,
        )
        table = epinet.observe(scenario, noise=0.15)
        return lambda method: epinet.fit(network, table, {"method": method}, workers=1)

    fits = four_regions(100), four_regions(1000)
    for method in ("weighted", "paper"):
        short, long = best(*(lambda fit=fit, method=method: fit(method) for fit in fits), repeats=2)
        show(f"ten times the days to fit, {method}", f"{long / short:.1f}", "at most 15")


def peak(command, *words):
    """The peak resident memory of a whole command in one process, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "epinet", command, *words]
        if command == "run":
            line += ["--workers", "1", "--out", f"{folder}/out"]
        start = time.perf_counter()
        size = peak_bytes(line)
    return f"{size / 1e6:.0f} MB {time.perf_counter() - start:.0f} s"


def peak_bytes(line):
    """A child's peak starts at its parent's size, so the command gets a small parent."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    size = int(subprocess.check_output([sys.executable, "-c", script, *line]))
    return size * (1 if sys.platform == "darwin" else 1024)


def show_run(what, settings, *options, target=""):
    """A variant of paper/regional, beside the estimate by which a larger one would be refused."""
    scenario = epinet.load_scenario("paper/regional", settings)
    estimate = estimated_bytes(scenario, prepare_run(scenario)) / 1e6
    words = [word for path, value in settings.items() for word in ("--set", f"{path}={value}")]
    show(
        what,
        peak("run", "paper/regional", *words, *options),
        f"estimate {estimate:.0f} MB {target}",
    )


def memory():
    show_run("10,000 members", {})
    show_run("100,000 members", {"ensemble.members": 100_000}, target="under 1 GB")
    show_run("a million members for a week", {"ensemble.members": 1_000_000, "days": 7})
    if not COUNTIES.is_dir():
        return show("US counties", "skipped", "the tables are not in the repository")
    tables = f"{{regions: {COUNTIES}/regions.csv, fluxes: {COUNTIES}/commuters.csv, per_100k: {{I: 30}}}}"
    counties = {"network": tables, "ensemble.members": 100}
    show_run("3,142 counties, 100 members", counties, target="under 2 GB")
    strata = epinet.load_scenario("usa/regional", {"strata": "usa"}).strata
    nation = pd.DataFrame({"age": strata.names, "population": sum(strata.population.values())})
    with tempfile.TemporaryDirectory() as folder:
        nation.to_csv(f"{folder}/ages.csv", index=False)
        ages = {"strata": f"{{extends: usa, population: {folder}/ages.csv}}"}
        show_run("  with nine ages", counties | ages, target="under 4 GB")


def random_tables(rows):
    random = np.random.default_rng(0)
    ids = np.array([f"{n:05}" for n in range(1, 3001)], dtype=object)
    pairs = random.choice(len(ids) ** 2, rows, replace=False)
    ends = {"origin": ids[pairs // len(ids)], "destination": ids[pairs % len(ids)]}
    return {
        "regions": pd.DataFrame({"region": ids, "population": 10**7, "icu_beds": 1000, "I": 100}),
        "fluxes": pd.DataFrame(ends).assign(people=random.integers(1, 999, len(pairs))),
    }


def flux_memory():
    """The peak of a process that loads a long table, beyond that of one that loads a short one."""
    load = "import sys, epinet; epinet.load_network(regions=sys.argv[1], fluxes=sys.argv[2])"
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10, 6_300_000):
            files = {Path(folder, f"{n}.csv"): table for n, table in random_tables(rows).items()}
            size = [file.write_bytes(csv_bytes(table)) for file, table in files.items()][-1]
            peaks.append(peak_bytes([sys.executable, "-c", load, *files]))
    ratio = (peaks[1] - peaks[0]) / size
    show("memory to load a flux table, over its size", f"{ratio:.1f}", "at most 4, toward 2")


PANDAS_SCRIPT = """import sys, pandas as pd
table = pd.read_csv(sys.argv[1], parse_dates=["date"])
print(table.groupby(["date", "region"]).sum(numeric_only=True).sum())"""


def published_tables(megabytes):
    """Counts by age and sex, as the RKI gives them; and totals by county, as the NYT does."""
    random = np.random.default_rng(0)

    def rows(places, bytes_a_day, **splits):
        places = [f"district {n:04}" for n in range(int(places * (megabytes / 4) ** 0.5))]
        days = pd.date_range("2020-03-01", periods=int(megabytes * 1e6 / bytes_a_day / len(places)))
        labels = {"date": days, "region": places, **splits}
        table = pd.MultiIndex.from_product(labels.values(), names=labels).to_frame(index=False)
        cases, deaths = random.poisson([[20], [0.3]], (2, len(table)))
        return table.assign(new_cases=cases, new_deaths=deaths)

    ages = ["0-4", "5-14", "15-34", "35-59", "60-79", "80+"]
    yield "by age and sex", rows(40, 444, age=ages, sex=["F", "M"])
    counts = rows(300, 35).set_index(["date", "region"])
    totals = counts.groupby(level="region").cumsum().set_axis(["cases", "deaths"], axis=1)
    yield "totals by place", totals.reset_index()


def reading():
    """`validate` reads, repairs and describes a file. The script reads and sums it."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "counts.csv")
        lines = [
            [sys.executable, *words, file]
            for words in (["-m", "epinet", "validate"], ["-c", PANDAS_SCRIPT])
        ]
        jobs = [lambda line=line: subprocess.check_output(line) for line in lines]
        for megabytes in (4, 40, 400):
            for shape, table in published_tables(megabytes):
                table.to_csv(file, index=False)
                ours, theirs = best(*jobs, repeats=3, clock=time.perf_counter)
                memory = np.divide(*map(peak_bytes, lines))
                what = f"{megabytes} MB {shape}, {ours:.1f} s: time and memory over pandas"
                show(what, f"{ours / theirs:.1f} {memory:.1f}", "at most 4 and 3")


def limits():
    large_model()
    tables = random_tables(6_300_000)
    grid = {
        f"controllers.lockdown.{name}": {"low": low, "high": 2 * low, "count": 100}
        for name, low in (("open_at", 0.1), ("close_at", 0.2))
    }
    studies = {
        "travel": {"network": {name: f"{name}.csv" for name in tables}, "days": 7},
        "long": {
            "network": {"regions": "few.csv"},
            "days": 36_500,
            "ensemble": {"members": 2, "vary": ["I"]},
        },
        "sweep": {"extends": "paper/regional", "sweep": {"grid": grid}},
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in {**tables, "few": tables["regions"][:544]}.items():
            Path(folder, f"{name}.csv").write_bytes(csv_bytes(table))
        for name, study in studies.items():
            Path(folder, f"{name}.yaml").write_text(json.dumps(study))
        show("a week on a flux table of 100 MB", peak("run", f"{folder}/travel.yaml"), "under 4 GB")
        long = epinet.load_scenario(f"{folder}/long.yaml")
        target = f"estimate {estimated_bytes(long, prepare_run(long)) / 1e6:.0f} MB under 4 GB"
        show("199 million recorded values", peak("run", f"{folder}/long.yaml"), target)
        show("validate 10,000 cases of a sweep", peak("validate", f"{folder}/sweep.yaml"))


if __name__ == "__main__":
    sections = (peer, ages, plugin, metrics, gym, stochastic, commands, cores, scaling, fitting)
    sections += (reading, flux_memory, memory, limits)
    for section in sections:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()

"""A job that cannot fit in memory is refused at once, with the setting to change."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from cases import refusal, write

import epinet
from epinet import limits
from epinet.engine.preparing import prepare_run
from epinet.simulation.memory_estimates import estimated_bytes, workers_that_fit


@pytest.fixture
def gigabytes(monkeypatch):
    return lambda size: monkeypatch.setattr(limits, "available_bytes", lambda: size * 10**9)


@pytest.mark.parametrize("function", [epinet.run, epinet.validate])
def test_too_many_members_are_refused(gigabytes, function):
    gigabytes(4)
    message = refusal(function, epinet.load_scenario("paper/regional", members=3_500_000))
    assert "ensemble.members" in message and "there are 4.0 GB" in message


def test_too_many_recorded_values_are_refused(gigabytes):
    gigabytes(3)
    network = epinet.Network(epinet.Region(f"r{n}", 1000, 1) for n in range(544))
    scenario = epinet.Scenario(network, days=36_500, ensemble=epinet.Ensemble(100))
    assert 198e6 < scenario.recorded_values() < 200e6
    assert "record: {every: 7}" in refusal(epinet.run, scenario)


def test_a_table_that_is_too_large_is_named(gigabytes):
    gigabytes(0.45)
    write("trips.csv", "origin,destination,people\n" + "lazio,umbria,1\n" * 1_000_000)
    message = refusal(epinet.load_network, "italy", fluxes="trips.csv")
    assert "reading trips.csv would need" in message and "members" not in message


def test_no_more_workers_start_than_fit(gigabytes):
    scenario = epinet.load_scenario("paper/regional")
    gigabytes(1)
    assert workers_that_fit(scenario, prepare_run(scenario)) == 1
    gigabytes(8)
    assert 8 < workers_that_fit(scenario, prepare_run(scenario)) < 20


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_process_counts():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9));"
        "from epinet.limits import available_bytes; print(available_bytes())"
    )
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    assert int(subprocess.check_output([sys.executable, "-c", script], env=env)) == 10**9


def allocated(job):
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_estimate_covers_what_a_run_allocates():
    scenario = epinet.load_scenario("paper/regional", {"days": 2}, members=60_000)
    estimate = estimated_bytes(scenario, prepare_run(scenario)) - limits.BASE_BYTES
    used = allocated(lambda: epinet.run(scenario, engine="numpy", workers=1))
    assert used < estimate < 2 * used


def test_a_long_flux_table_is_read_in_a_small_multiple_of_its_size():
    ids = [f"{n:05}" for n in range(300)]
    people = np.random.default_rng(0).integers(1, 999, (300, 300))
    np.fill_diagonal(people, 0)
    write("regions.csv", "region,population,icu_beds\n" + "".join(f"{r},1000000,9\n" for r in ids))
    rows = (f"{ids[i]},{ids[j]},{n}\n" for (i, j), n in np.ndenumerate(people))
    file = write("fluxes.csv", "origin,destination,people\n" + "".join(rows))
    epinet.load_network("italy")  # Imports are no part of it.
    found = []
    used = allocated(lambda: found.append(epinet.load_network("regions.csv", fluxes=file)))
    assert used < 13 * file.stat().st_size
    assert found[0].to_frames()[1]["share"].sum() * 1e6 == pytest.approx(people.sum())

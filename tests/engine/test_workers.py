import os
import shutil
import subprocess
import sys

import pytest
import threadpoolctl
from cases import ROOT, assert_same, refusal, simulator, write

import epinet
from epinet.engine.workers import Workers


@pytest.fixture
def with_a_plugin():
    """A simulator whose plugin file no longer exists, so workers must be sent its code."""
    shutil.copytree(ROOT / "plugins", "gone")
    scenario = epinet.load_scenario("gone/tiers.yaml", {"days": 60}, members=48)
    shutil.rmtree("gone")
    return epinet.Simulator(scenario)


def test_one_worker_and_two_give_identical_results(with_a_plugin):
    assert_same(*(with_a_plugin.run(workers=n, block_size=4) for n in (1, 2)))


@pytest.mark.parametrize("count", [1, 2])
def test_blas_has_one_thread_in_every_worker(count):
    def threads(*_):
        import numpy  # noqa: F401

        return os.getpid(), {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    for process, used in Workers(count).map(threads, None, range(2)):
        assert (process == os.getpid(), used) == (count == 1, {1})


def test_a_script_needs_no_main_guard_even_under_spawn():
    write(
        "script.py",
        """
        import multiprocessing, epinet
        multiprocessing.set_start_method("spawn")

        class Half(epinet.Controller):
            def step(self, obs, act):
                act.lockdown(0.5)

        scenario = epinet.Scenario(epinet.load_network("italy"), [Half()], days=8, ensemble=epinet.Ensemble(4))
        print(epinet.Simulator(scenario).run(workers=2, block_size=1).members["lockdown_days"].round(6).tolist())
        """,
    )
    assert (
        subprocess.check_output([sys.executable, "script.py"], text=True)
        == "[4.0, 4.0, 4.0, 4.0]\n"
    )


def test_a_dying_worker_is_reported():
    dying = simulator(lambda obs, act: os._exit(1), ensemble=epinet.Ensemble(2))
    assert "worker process died" in refusal(dying.run, workers=2, block_size=1)


def test_a_cluster_gives_identical_results_though_a_worker_is_killed(with_a_plugin):
    psutil = pytest.importorskip("psutil")
    pytest.importorskip("distributed")
    with Workers(2, "local") as pool:
        processes = list(pool.client.run(os.getpid).values())
        for process in (psutil.Process(), *map(psutil.Process, processes)):
            assert {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"} == {
                "127.0.0.1"
            }

        def kill_one(done, _):
            if done == 8:
                psutil.Process(processes[0]).kill()

        address = pool.client.scheduler.address
        on_cluster = with_a_plugin.run(cluster=address, block_size=4, progress=kill_one)
        assert processes[0] not in pool.client.run(os.getpid).values()
    assert_same(on_cluster, with_a_plugin.run(workers=1, block_size=4))


def test_the_command_line_starts_a_local_cluster():
    pytest.importorskip("distributed")
    words = [
        "run",
        "paper/regional",
        "--members",
        "9",
        "--cluster",
        "local",
        "--workers",
        "1",
        "--no-report",
        "--out",
        "out",
    ]
    done = subprocess.run([sys.executable, "-m", "epinet", *words], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert_same(epinet.load_result("out"), epinet.run("out"))


@pytest.mark.parametrize("address", ["foo://x", "no port"])
def test_a_malformed_cluster_address_is_refused(address):
    pytest.importorskip("distributed")
    assert "cannot reach a Dask scheduler" in refusal(simulator().run, cluster=address)

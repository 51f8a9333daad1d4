import contextlib
import os
import shutil
import subprocess
import sys
import time
import types

import pytest
import threadpoolctl
from cases import ROOT, assert_same, refusal, simulator, write

import epinet
from epinet.simulation.tasks import in_order
from epinet.simulation.workers import Workers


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


@pytest.mark.long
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


@pytest.mark.long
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


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="only there do workers notice")
def test_workers_do_not_outlive_a_killed_parent():
    psutil = pytest.importorskip("psutil")
    script = "import epinet; epinet.run(epinet.load_scenario('paper/regional', members=200_000), workers=2, progress=lambda *_: print(flush=True))"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(children) >= 2

    def is_alive(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 25  # Idle workers would leave by themselves after 30 seconds.
    while any(map(is_alive, children)) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert not any(map(is_alive, children))


@pytest.mark.long
def test_a_scheduler_without_workers_is_said_and_one_that_dies_is_explained():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        words = ["run", "paper/regional", "--nominal", "--cluster", cluster.scheduler_address]
        process = subprocess.Popen(
            [sys.executable, "-m", "epinet", *words], stderr=subprocess.PIPE, text=True
        )
        first = process.stderr.readline()
    try:
        rest = process.communicate(timeout=90)[1]
    finally:
        process.kill()
    assert "has no workers" in first
    assert (process.returncode, "scheduler was lost" in rest, "Traceback" in rest) == (
        2,
        True,
        False,
    )


def test_a_cluster_with_other_versions_is_refused(monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False, dashboard_address="127.0.0.1:0", n_workers=1
    ) as client:
        versions = client.get_versions(packages=["epinet", "numpy", "scipy"])
        for worker in versions["workers"].values():
            worker["packages"]["python"] = "3.9.1"
        monkeypatch.setattr(client, "get_versions", lambda **_: versions)
        assert "the cluster has python 3.9.1" in refusal(simulator().run, cluster=client)


def test_on_ctrl_c_the_workers_are_stopped_before_any_task_is_cancelled():
    events = []

    def interrupted(_):
        raise KeyboardInterrupt

    def submit(task):
        return types.SimpleNamespace(cancel=lambda: events.append("cancel"), done=bool)

    with pytest.raises(KeyboardInterrupt):
        next(in_order(submit, interrupted, iter(range(3)), 2, lambda: events.append("stop")))
    assert events == ["stop", "cancel", "cancel"]
    events.clear()
    results = in_order(submit, id, iter(range(3)), 2, lambda: events.append("stop"))
    next(results)
    results.close()
    assert events == ["stop", "cancel", "cancel"]


def test_a_run_inside_a_users_own_pool_does_the_work_itself():
    write(
        "pool.py",
        """
        import multiprocessing, epinet

        def members():
            scenario = epinet.load_scenario("italy/regional", {"days": 2}, members=2500)
            return len(epinet.run(scenario, workers=2, engine="numpy").members)

        if __name__ == "__main__":
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(pool.apply(members))
        """,
    )
    assert subprocess.check_output([sys.executable, "pool.py"], text=True) == "2500\n"

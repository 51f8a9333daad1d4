import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from cases import DATA, ROOT, write

import epinet

EPINET = [sys.executable, "-m", "epinet"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


def test_run_prints_the_metrics_and_saves_under_results(cli):
    output = cli("run", "paper/full-lockdown", "--nominal", "--no-report")
    last = pd.read_csv(DATA / "nominal_runs.csv").query(
        "scenario == 'full-lockdown' and day == 364"
    )
    assert f"{last['cost_so_far'].sum():,.0f}" in output
    assert len(epinet.load_result("results/paper-full-lockdown").members) == 1


def test_mistakes_exit_with_2_all_at_once_and_before_anything_runs(cli):
    write("s.yaml", "extends: paper/regional\ndayz: 3\n")
    write("mine/notes.txt", "")
    output = cli("compare", "s.yaml", "paper/regionl", "--out", "mine", code=2)
    for expected in ("s.yaml, line 2", "did you mean 'paper/regional'", "not an epinet result"):
        assert expected in output
    assert "PATH=VALUE" in cli("run", "s.yaml", "--set", "days", code=2)
    assert "either nominal or members" in cli("run", "s.yaml", "--nominal", "--members", 3, code=2)
    assert not Path("results").exists()


def test_validate_describes_the_network(cli):
    words = " ".join(cli("validate", "italy/regional").split())
    for expected in (
        "regions 20",
        "population 60,359,546",
        "rail 109,589",
        "model defaults beta 0.4",
    ):
        assert expected in words


def test_list_shows_controllers_with_their_settings(cli):
    write("p.py", (ROOT / "plugins/case_trigger.py").read_bytes())
    output = cli("list", "p.py")
    for expected in (
        "paper/regional",
        "close_at: 0.2",
        "CaseTrigger: Lock a region",
        "per_100k: 50",
    ):
        assert expected in output


def test_help_starts_without_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "epinet", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numba", "matplotlib", "pandas", "numpy"}


@pytest.mark.long
@posix
@pytest.mark.parametrize("workers", [1, 2])
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_stops_cleanly(workers):
    import pty
    import termios

    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    words = [
        "run",
        "paper/regional",
        "--members",
        "100000",
        "--set",
        "days=1000",
        "--workers",
        str(workers),
    ]
    process = subprocess.Popen(
        [*EPINET, *words],
        stderr=terminal,
        start_new_session=True,
        # Tests that were started in the background pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    shown = b""
    try:
        while b"/100000" not in shown:
            shown += os.read(reader, 4096)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        with pytest.raises(OSError):  # Raised once no process holds the terminal.
            while part := os.read(reader, 4096):
                shown += part
            raise OSError
    finally:
        process.kill()
    assert b"interrupted" in shown
    assert b"Traceback" not in shown
    assert not list(Path().iterdir())


@posix
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_a_run_killed_while_saving_leaves_the_earlier_result(cli, how):
    cli("run", "paper/regional", "--nominal", "--set", "days=3", "--no-report", "--out", "out")
    process = subprocess.Popen([*EPINET, "run", "paper/regional", "--nominal", "--out", "out"])
    while not list(Path().glob(".out.partial-*/trajectories.csv")):
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(getattr(signal, how))
    process.wait(60)
    assert epinet.load_result("out").days == 3
    assert list(Path().glob("*/summary.json")) == [Path("out/summary.json")]
    assert how == "SIGKILL" or len(list(Path().iterdir())) == 1

"""Forks share a short job of the command line, and change nothing in its result."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs Linux and two cores"
)
START = "import os; from epinet.simulation import forks; forks.allow(); parent = os.getpid()\n"


def printed(script):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)


def test_answers_come_in_order_from_several_processes():
    jobs = "[lambda n=n: (n, os.getpid() == parent) for n in range(4)]"
    done = printed(f"{START}print(list(forks.shared_out({jobs}, 2)))")
    assert done.stdout == "[(0, True), (1, False), (2, True), (3, False)]\n"


def test_the_job_of_a_fork_that_dies_is_done_again():
    job = "lambda: os.getpid() == parent or os.kill(os.getpid(), 9)"
    assert printed(f"{START}print(sum(forks.shared_out([{job}] * 4, 2)))").stdout == "4\n"


def test_an_error_in_a_fork_is_raised_once_by_its_parent():
    done = printed(f"{START}list(forks.shared_out([int, lambda: 1 / 0], 2))")
    assert done.stderr.count("ZeroDivisionError") == 1


def test_a_program_of_a_user_never_forks():
    assert printed("from epinet.simulation import forks; print(forks.processes())").stdout == "1\n"


@pytest.mark.long
def test_a_command_writes_the_same_files_with_forks_and_without():
    script = (
        "import os; os.register_at_fork(after_in_parent=lambda: os.write(2, b'forked'))\n"
        "from epinet.cli.commands import main; main()"
    )
    command = [sys.executable, "-c", script, "run", "paper/regional", "--members", "4000"]
    shared, alone = (
        subprocess.run([*command, "--set", "days=70", *options], check=True, capture_output=True)
        for options in (["--out", "shared"], ["--out", "alone", "--workers", "1"])
    )
    # For the run and for the figures, whatever threads the installed libraries like to start.
    assert shared.stderr.count(b"forked") >= 2
    assert b"forked" not in alone.stderr
    assert Path("shared/figures/regions.png").exists()
    # The summary has a checksum of every file.
    assert Path("shared/summary.json").read_text() == Path("alone/summary.json").read_text()

"""Train the how-to's agent and judge it: `python -m tools.benchmarks.agent [STEPS]`.

It needs Stable-Baselines3, which epinet does not depend on.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import epinet

PAGE = Path(__file__).parents[2] / "docs/how-to/agents.md"
BLOCK = re.compile(r'^```\w+ title="([^"]*)"\n(.*?)^```$', re.M | re.S)


def train(steps):
    """In the present folder, by the page's own files and commands."""
    blocks = dict(BLOCK.findall(PAGE.read_text("utf-8")))
    for name in ("train.py", "trained.py"):
        Path(name).write_text(blocks[name])
    one_core = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "train.py", str(steps)], check=True, env=one_core)
    for line in blocks["After training"].splitlines():
        subprocess.run([sys.executable, "-m", *line.split()], check=True)


def judge():
    world = epinet.load_scenario("italy/realistic")
    same = {key: getattr(world, key) for key in ("surveillance", "frictions", "recent_incidence")}
    policies = {
        "the paper's rule": ("italy/realistic", {}),
        "`italy/best-feedback`, told of a 7-day delay": (
            "italy/best-feedback",
            {**same, "controllers.lockdown.delay": 7},
        ),
        "the agent": ("agent.yaml", {}),
    }
    print("| policy | objective | deaths | cost (million EUR) | infected at the end |")
    print("|---|---|---|---|---|")
    for label, (name, settings) in policies.items():
        means = epinet.run(
            epinet.load_scenario(name, settings, members=1000, seed=2026)
        ).members.mean()
        deaths, cost = means["total_deaths"], means["economic_cost"]
        figures = (deaths + 0.2 * cost, deaths, cost, means["infected_at_end"])
        print(f"| {label} | {' | '.join(f'{round(x, -2):,.0f}' for x in figures)} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        start = time.perf_counter()
        train(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
        print(f"{time.perf_counter() - start:.0f} s")
        judge()

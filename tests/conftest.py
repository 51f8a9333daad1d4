import gc
import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from epinet.cli.commands import commands

# pytest gives each core a process. So unless a test asks for workers, it keeps to its own core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
gc.set_threshold(200_000)  # As on the command line.

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Runs a command line in this process, and checks its exit code."""

    def invoke(*words, code=0):
        result = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return invoke


@pytest.fixture
def public():
    folder = Path(__file__).parents[2] / "shared" / "public"
    if not folder.is_dir():
        pytest.skip("other people's data files are not part of the repository")
    return folder


# Compiling each model is slow. Among the quick tests, test_compiled.py holds the engines together.
@pytest.fixture(params=["numpy", pytest.param("numba", marks=pytest.mark.long)])
def engine(request):
    pytest.importorskip(request.param)
    return request.param


def pytest_collection_modifyitems(items):
    """A test that needs published data or Chromium is a long one."""
    for item in items:
        if {"public", "browser"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.long)

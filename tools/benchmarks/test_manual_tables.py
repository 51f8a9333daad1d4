"""Makes tables of the manual again, and compares them with what is written: `make test-tables`."""

import re
from pathlib import Path

import pytest

import epinet
from tools.benchmarks import agent, doc_tables

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_in(text):
    return [line for line in text.splitlines() if line.startswith("|")]


def assert_the_docs_have(page, tables):
    measured = rows_in(tables)
    written = rows_in((DOCS / f"{page}.md").read_text("utf-8"))
    assert len(measured) > 3
    # A table may be measured in its first columns alone, to save time.
    assert [row for row in measured if not any(each.startswith(row) for each in written)] == []


@pytest.mark.parametrize(
    ("page", "measure"),
    [
        ("how-to/networks", doc_tables.trips),
        ("how-to/europe", doc_tables.assumed_travel),
        ("explanation/findings", lambda: doc_tables.countries(sensitivity_of=["italy"])),
        ("explanation/findings", doc_tables.ages),
        ("explanation/findings", doc_tables.beds),
        ("explanation/findings", doc_tables.links),
        (
            "explanation/findings",
            lambda: doc_tables.policies(wanted=lambda s: s != "italy/predictive"),
        ),
        (
            "explanation/findings",
            lambda: doc_tables.realistic(wanted=lambda s: "regional" in str(s)),
        ),
    ],
    ids=["trips", "assumed travel", "countries", "ages", "beds", "links", "policies", "realistic"],
)
def test_the_tables_in_the_docs_have_the_numbers_of_today(page, measure, capsys):
    measure()
    assert_the_docs_have(page, capsys.readouterr().out)


def test_the_slow_rows_of_the_policy_table_agree_with_a_smaller_ensemble(capsys):
    def deaths_and_cost(text):
        rows = [
            row for row in rows_in(text) if re.match(r"\| (`italy/predictive`|the same, `)", row)
        ]
        return [float(cell.split()[0].replace(",", "")) for r in rows for cell in r.split("|")[2:4]]

    doc_tables.policies(members=400, wanted=lambda source: source == "italy/predictive")
    measured = deaths_and_cost(capsys.readouterr().out)
    assert len(measured) == 4
    findings = (DOCS / "explanation/findings.md").read_text("utf-8")
    written = deaths_and_cost(findings)[:4]  # The ideal world's.
    assert written == pytest.approx(measured, rel=0.01)


def test_the_manuals_table_has_the_numbers_of_today(capsys):
    doc_tables.paper()
    assert_the_docs_have("explanation/paper", capsys.readouterr().out)


def test_the_how_to_trains_an_agent():
    pytest.importorskip("stable_baselines3")
    agent.train(30_000)
    assert len(epinet.load_scenario("agent.yaml").controllers["lockdown"].weights) == 3

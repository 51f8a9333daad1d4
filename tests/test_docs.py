"""Every example in the docs runs, page by page, as a reader would follow it.

A block whose title is a file name is saved under that name, and one titled "Output" is what the
commands before it print. Blocks that install are run by `.ci/run`, and some need published data.
"""

import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml
from cases import ROOT, write
from nbclient import NotebookClient

import epinet
from epinet.settings.bundled import bundled
from tools.reference.pages import generated

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: (?:title=)?"?([^"\n]*)"?)?\n(.*?)^```$', re.M | re.S)
INSTALLING = ("setup", "Install")
PUBLISHED = "With published data"
PUBLISHED_OUTPUT = "Output with published data"
TRAINED = "After training"  # tests/test_gym.py runs it.
NUMBER = re.compile(r"\d[\d,]*+\.?+\d*+")  # Possessive, or a mismatch takes exponential time.


def member_blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def run_lines(text, cli):
    printed = ""
    for line in text.replace("\\\n", " ").splitlines():
        command, _, file = line.partition(" > ")
        if not line.startswith("#"):
            program, *words = shlex.split(command, comments=True)
            assert program == "epinet"
            printed += (output := cli(*words))
            if file:
                write(file, output)
    return printed


def assert_is_printed(shown, printed):
    """Word for word, where `...` skips some. Other versions of SciPy move numbers a little."""
    parts = [" ".join(part.split()) for part in shown.split("...")]
    pattern = ".*?".join(f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(p))) for p in parts)
    found = re.fullmatch(pattern, " ".join(printed.split()))
    assert found, printed
    expected, numbers = (
        [float(number.replace(",", "")) for number in each]
        for each in (NUMBER.findall(shown), found.groups())
    )
    assert numbers == pytest.approx(expected, rel=0.02), printed


def follow(blocks, cli):
    names, printed = {}, ""
    for language, title, text in blocks:
        if "." in title:
            write(title, text.encode())
        elif title in ("Output", PUBLISHED_OUTPUT):
            assert_is_printed(text, printed)
        elif language == "python":
            exec(text, names)
        elif language == "toml":
            assert "epinet.controllers" in tomllib.loads(text)["project"]["entry-points"]
        elif language == "sh":
            printed = run_lines(text, cli)
        else:  # Equations, and the docstrings' examples, which run as doctests.
            assert language in ("text", "pycon")


def named(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def figures_undrawn(monkeypatch):
    """Figures are made, but not turned into pixels, which is most of an example's time."""
    monkeypatch.setattr("epinet.reporting.figures.canvas.rendered", lambda *_: b"")


@pytest.mark.parametrize(
    "page", [PAGES[0], *(pytest.param(p, marks=pytest.mark.long) for p in PAGES[1:])], ids=named
)
def test_examples_run(page, cli, figures_undrawn):
    blocks = member_blocks(page)
    assert 2 * len(blocks) == page.read_text("utf-8").count("```")
    follow(
        [
            block
            for block in blocks
            if block[1] not in (*INSTALLING, PUBLISHED, PUBLISHED_OUTPUT, TRAINED)
        ],
        cli,
    )


@pytest.mark.parametrize("shown", ["deaths 1,100 ...", "cases 1,000 ...", "deaths 1,000"])
def test_an_output_that_differs_is_noticed(shown):
    assert_is_printed("deaths 1,001 ...", "deaths  1,000\nSaved")
    with pytest.raises(AssertionError):
        assert_is_printed(shown, "deaths  1,000\nSaved")


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_a_page_reads_as_plain_markdown(page):
    """There a block's title does not show, and links go by GitHub's anchors."""
    text = BLOCK.sub("", page.read_text("utf-8"))
    assert [t for _, t, _ in member_blocks(page) if "." in t and f"`{t}`" not in text] == []
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_manual_installs_as_the_readme_does():
    (lines,) = (
        text for page in PAGES for _, title, text in member_blocks(page) if title == "Install"
    )
    assert lines in re.sub(r" +#.*", "", (ROOT / "README.md").read_text("utf-8"))


@pytest.mark.parametrize("page", [p for p in PAGES if PUBLISHED in p.read_text("utf-8")], ids=named)
def test_examples_on_published_data_run(page, public, cli, figures_undrawn):
    for folder in ("italy", "germany", "surveillance", "hubs", "measures", "regional/belgium"):
        shutil.copytree(public / folder, ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
        Path().chmod(0o700)
    shutil.copyfile("dpc-covid19-ita-regioni-second-wave.csv", "counts.csv")
    blocks = member_blocks(page)
    follow([b for b in blocks if b[1] in (PUBLISHED, PUBLISHED_OUTPUT) or "." in b[1]], cli)


@pytest.mark.long
def test_the_notebook_runs_and_shows_its_tables_and_figures():
    notebook = nbformat.read(DOCS / "tutorials/notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [kind for output in outputs for kind in output.get("data", {})]
    assert shown.count("image/png") == 2 and shown.count("text/html") >= 3
    assert Path("my-comparison/report.html").exists()


def test_the_generated_pages_are_current():
    stale = [name for name, text in generated().items() if (DOCS / name).read_text("utf-8") != text]
    assert stale == [], "run python -m tools.reference"


def test_the_reference_has_every_key_of_the_schema():
    def keys(schema):
        if isinstance(schema, dict):
            yield from schema.get("properties", {})
            schema = list(schema.values())
        for part in schema if isinstance(schema, list) else ():
            yield from keys(part)

    pages = generated()
    names = ("scenario", "controllers", "data-settings")
    rows = re.findall(r"(?m)^\|.*", "".join(pages[f"reference/{name}.md"] for name in names))
    listed = {key for row in rows for key in re.findall(r"`(\w+)`", row.split("|")[1])}
    assert set(keys(epinet.scenario_schema())) - listed == {"type"}


def test_the_published_schema_agrees_with_the_reader():
    jsonschema = pytest.importorskip("jsonschema")
    schema = epinet.scenario_schema()
    jsonschema.Draft7Validator.check_schema(schema)

    def is_valid(text):
        data = yaml.safe_load(
            re.sub(r"(\d{4}-\d\d-\d\d)", r"D\1", text)
        )  # Editors keep dates as text.
        return jsonschema.Draft7Validator(schema).is_valid(json.loads(json.dumps(data)))

    examples = [text for page in PAGES for kind, _, text in member_blocks(page) if kind == "yaml"]
    files = [*bundled("scenario").values(), *(ROOT / "plugins").glob("*.yaml")]
    for text in examples + [file.read_text() for file in files]:
        assert is_valid(
            f"model: {json.dumps(yaml.safe_load(text))}" if "\ntransitions:" in text else text
        ), text
    for wrong in (
        "dayz: 1",
        "days: 0",
        "ensemble: {spread: 2}",
        "controllers: {a: {type: flux, facter: 1}}",
    ):
        assert not is_valid(wrong)

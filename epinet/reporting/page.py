"""Puts a report together as one HTML file that needs nothing else."""

import base64
from collections.abc import Mapping
from typing import Any

import jinja2

from epinet.reporting import content
from epinet.reporting.comparison_content import comparison_content
from epinet.reporting.explorer import explorer_data
from epinet.reporting.packing import packed
from epinet.reporting.study_content import findings_content
from epinet.reporting.study_explorer import study_data
from epinet.results.comparison import Comparison
from epinet.results.findings import Findings
from epinet.results.result import Result

# The page draws these itself, so that they fit any screen and show their values.
_DRAWN_BY_THE_PAGE = ("national", "network", "front", "series-", "s11-", "s12-", "s13-")
# The files of a fit's figures are named after those of the paper.
_CAPTIONS = {
    "s9-national-windows": "National cases, fitted in each window",
    "s10-prediction": "National cases, predicted from the start of each window",
    "s14-mortality": "Mortality against ICU load",
    "comparison": "The national curves, and each metric",
    "posterior": "Each value before and after the data",
    "scores": "The scores, by how far ahead the forecasts look",
}


def report_html(subject: Result | Comparison | Findings, pictures: Mapping[str, bytes]) -> str:
    """The page. `pictures` are the subject's figures as PNG, by name."""
    runs: Mapping[str, Result] = {}
    if isinstance(subject, Result):
        parts = content.run_content(subject)
        runs = {subject.name: subject}
    elif isinstance(subject, Comparison):
        parts = comparison_content(subject)
        runs = subject.results
    else:
        parts = findings_content(subject) | {"study": study_data(subject)}
    loader = jinja2.PackageLoader("epinet", "templates/report")
    templates = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters["packed"] = packed
    return templates.get_template("report.html").render(
        **parts,
        pictures=[
            {"caption": _caption(name), "png": base64.b64encode(picture).decode()}
            for name, picture in pictures.items()
            if not (name.startswith(_DRAWN_BY_THE_PAGE) and (runs or parts["study"]))
        ],
        runs=[
            _run(name, result, record["scenario"])
            for (name, result), record in zip(runs.items(), parts["records"], strict=False)
        ],
        source=lambda name: loader.get_source(templates, name)[0],
    )


def _caption(name: str) -> str:
    return _CAPTIONS.get(name, name.replace("-", " ").replace("_", " ").capitalize())


def _run(name: str, result: Result, scenario: str) -> dict[str, Any]:
    return {
        "name": name,
        "overflow": content.overflow(result),
        "data": explorer_data(result, scenario),
        "table": content.regions_table(result),
    }

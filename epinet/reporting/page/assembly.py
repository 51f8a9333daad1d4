"""Puts a report together as one HTML file that needs nothing else."""

import base64
import gzip
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np
import orjson

from epinet.reporting.page import run_texts
from epinet.reporting.page.explorer import explorer_data, study_data
from epinet.reporting.page.study_texts import findings_content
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
    "effects": "What the measures did to transmission",
    "scores": "The scores, by how far ahead the forecasts look",
}


def report_html(subject: Result | Comparison | Findings, pictures: Mapping[str, bytes]) -> str:
    """The page. `pictures` are the subject's figures as PNG, by name."""
    runs: Mapping[str, Result] = {}
    if isinstance(subject, Result):
        parts = run_texts.run_content(subject)
        runs = {subject.name: subject}
    elif isinstance(subject, Comparison):
        parts = run_texts.comparison_content(subject)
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
            {"name": name, "caption": _caption(name), "png": base64.b64encode(picture).decode()}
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
        "overflow": run_texts.overflow(result),
        "data": explorer_data(result, scenario),
        "table": run_texts.regions_table(result),
    }


# A value is coded by its logarithm, in steps that keep it to 0.013%. `page.js` undoes this.
_STEPS = 4000
_SMALLEST = 1e-6
_MISSING = 10**7


def packed(data: Any) -> str:
    """JSON, compressed. An array of (days,) arrives as a list, and of (days, n) as n lists."""
    text = orjson.dumps(data, default=_coded, option=orjson.OPT_NON_STR_KEYS)
    return base64.b64encode(gzip.compress(text, 5, mtime=0)).decode()


def _coded(values: Any) -> Any:
    """A smooth curve's codes differ little from day to day, and so compress well."""
    if isinstance(values, np.generic):
        return values.item()
    values = np.asarray(values, dtype=float).T
    codes = np.sign(values) * np.rint(_STEPS * np.log(np.maximum(abs(values) / _SMALLEST, 1)))
    codes = np.where(np.isfinite(codes), codes, _MISSING).astype(np.int32)
    rises = np.ascontiguousarray(np.diff(codes, axis=-1, prepend=0))
    return {"rises": orjson.Fragment(orjson.dumps(rises, option=orjson.OPT_SERIALIZE_NUMPY))}

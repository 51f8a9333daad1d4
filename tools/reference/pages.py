"""Which files of the docs are generated."""

import json
from pathlib import Path

import epinet
from tools.reference.api import api_page
from tools.reference.commands import commands_page
from tools.reference.keys import controllers_page, data_page, scenario_page

DOCS = Path(__file__).parents[2] / "docs"
_NOTICE = "<!-- Generated from the code by `python -m tools.reference`. Edit the docstrings. -->"


def generated() -> dict[str, str]:
    """The text of each, by its path in `docs/`."""
    pages = {
        "api": api_page(),
        "commands": commands_page(),
        "controllers": controllers_page(),
        "data-settings": data_page(),
        "scenario": scenario_page(),
    }
    texts = {
        f"reference/{name}.md": "\n\n".join([*filter(None, paragraphs), _NOTICE]) + "\n"
        for name, paragraphs in pages.items()
    }
    return texts | {"scenario.schema.json": json.dumps(epinet.scenario_schema(), indent=1) + "\n"}

"""The formats of a saved scenario, and what makes an older one run as it did."""

from typing import Any

import attrs

from epinet.model.definition import Model
from epinet.settings.documents import Document

# docs/reference/results.md says what each may hold.
SCENARIO_FORMATS = (1, 2, 3)
OLDER_FORMATS = ("1", "2")
# In format 2, this caveat marks a prior or posterior whose transmission is pulled to a balance.
_PULL = "transmission returning by itself to a reproduction number near 1"
_PULLED = (
    "its transmission returns by itself to a reproduction number near 1, which hides both an "
    "overflow and what a policy gains; calibrate again from the network and the data, and the new "
    "posterior will keep the transmission that was learnt"
)
_NO_STATE = (
    "this posterior has no saved state, as none in format 1 has: its past cases and reports are "
    "taken to equal those of day 0, and no measure is in force yet; calibrate again to keep them"
)


def state_older_defaults(documents: list[Document]) -> None:
    """Write into each file of an older format the defaults that it ran with.

    A file that extends it inherits those, but is itself checked as strictly as any.
    """
    for document in documents:
        data = document.data
        if str(data.get("format")) not in OLDER_FORMATS:
            continue
        if data.setdefault("solver", "euler") == "rk4":
            data.setdefault("steps_per_day", 1)
        weeks = data.get("recent_incidence", [])
        if weeks != "steady":  # There were no cases before the weeks that it gives.
            weeks = weeks if isinstance(weeks, list) else [weeks]
            data["recent_incidence"] = [*weeks, 0] if weeks else []
        controllers = data.get("controllers") or {}
        if data.get("state"):
            data.setdefault("history", list(controllers))
        for entry in controllers.values() if isinstance(controllers, dict) else ():
            if isinstance(entry, dict) and entry.get("type") == "vaccination":
                entry |= {"stock": 1, "newcomers": False} | entry
        if document is documents[-1]:
            data.setdefault("strict", False)


def upgraded(arguments: dict[str, Any], model: Model) -> tuple[dict[str, Any], Model]:
    """Those of a `Scenario` that is, or extends, one of an older format."""
    if any(_PULL in caveat for caveat in arguments.get("caveats", {}).values()):
        arguments = {"unfit_for_policies": _PULLED, **arguments}
    # A posterior in format 1 is known by the running totals among its samples, and its steady past.
    ensemble = arguments.get("ensemble")
    sampled = {column.partition(".")[0] for column in ensemble.samples} if ensemble else set()
    is_posterior = {"cases", "infections"} <= sampled and arguments["state"] is None
    if is_posterior and arguments.get("recent_incidence") == "steady":
        arguments = arguments | {
            "notes": (*dict.fromkeys([*arguments.get("notes", ()), _NO_STATE]),)
        }
    return arguments, attrs.evolve(model, population_has_the_dead=bool(model.with_role("dead")))

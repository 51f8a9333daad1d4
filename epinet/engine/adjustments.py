"""Where a run caps, ignores or assumes something. Each kind is counted, and said once."""

import datetime as dt
import enum
import json
from collections.abc import Container
from typing import Any, NamedTuple

import attrs
import numpy as np

from epinet.engine.relocation import Flows
from epinet.messages import Doubt
from epinet.model.parts import INFECTION, Flow


class AdjustmentKind(enum.StrEnum):
    """The value of each is its message. `{when}` is the first day and how often."""

    CAPPED = (
        "the rates out of {name} add up to more than 1 in a step {when}, but nobody can stay for "
        "less than a step; set solver: rk4 or more steps_per_day, or, if one of them is a number "
        "of people divided by {name}, write that as its number:"
    )
    SHORT_OUTFLOW = (
        "the flows out of {name} ask for more than it holds {when}, and took only what there was; "
        "lower their numbers or rates, or limit a number as in min(100, 0.5 * {name})"
    )
    SHORT_MOVE = (
        "act.move sends more from {name} than a region has there {when}, and only those could go; "
        "send fewer, since some leave {name} in the course of the day"
    )
    INVALID_RATE = (
        "{name} is negative or undefined {when}; check the values that it reads, or write "
        "max(..., 0) if 0 is meant"
    )
    INVALID_METRIC = (
        "metric {name} is undefined or infinite {when}, and so has no value there; check what it "
        "divides by, and its logarithms and roots"
    )
    NEVER_RECORDED = (
        "a metric reads {name}, which was still not recorded {when}; check its spelling against "
        "the controller's act.record"
    )
    SHORT_TRANSFER = (
        "a transfer {name} asks for more people than there are {when}, and moved only those; ask "
        "for fewer, or check its source compartment"
    )
    IDLE_LOCKDOWN = (
        "model {name} never reads lockdown, so the lockdown asked for {when} "
        "changes no rate; use it in transmission, as in beta * (1 - 0.7 * lockdown)"
    )
    IDLE_SCALE = (
        "a controller scales {name} {when}, but no rate of the model reads it; scale another "
        "parameter, or use this one in the model"
    )
    BOUNDED_SCALE = (
        "a controller scales {name} beyond its bounds {when}, and it was held at the bound; use a "
        "milder factor, or widen the bounds in the model"
    )
    BOUNDED_DRAW = (
        "the ensemble draws {name} beyond its bounds {when}, and it was held at the bound, which "
        "shifts its mean; draw it from a narrower distribution"
    )
    BOUNDED_DRIFT = (
        "{name} drifts beyond its bounds {when}, and was held at the bound; give it a smaller sd"
    )
    BOUNDED_STRATUM = (
        "strata.relative takes {name} beyond its bounds {when}, and it was held at the bound, "
        "which shifts the region's mean; use milder factors"
    )
    FULL_STRATUM = (
        "strata.initial puts more people in {name} than its strata hold {when}, and the rest went "
        "to the other strata; spread its weights wider"
    )
    UNCOSTED_SPENDING = (
        "a controller spends money {when}, but no cost is reported unless every region has a "
        "daily_cost and every measure a cost; give them one, even of 0"
    )
    STEADY_PAST = (
        "controller {name} reads cases or reports from before day 0, which are taken to have been "
        "as many each day as on day 0; if you know better, set recent_incidence"
    )
    UNKNOWN_PAST = (
        "controller {name} reads cases or reports further back than they are known {when}, and "
        "those days count as having none; set recent_incidence to the cases per 100,000 in each "
        "week before day 0, or to steady"
    )
    FORGOTTEN_PAST = (
        "controller {name} reads cases or reports further back than they were kept {when}, and "
        "those days count as having the mean of the later ones; read fewer days, or calibrate with "
        "this controller in the scenario"
    )


# With these the numbers are not those of the scenario, so a strict run is refused.
FAULTS = frozenset(
    {
        AdjustmentKind.CAPPED,
        AdjustmentKind.INVALID_RATE,
        AdjustmentKind.NEVER_RECORDED,
        AdjustmentKind.IDLE_LOCKDOWN,
        AdjustmentKind.IDLE_SCALE,
    }
)
_DOUBTS = {*FAULTS, AdjustmentKind.INVALID_METRIC, AdjustmentKind.UNKNOWN_PAST}


class Adjustment(NamedTuple):
    """A kind of adjustment, and the compartment, rate, parameter or controller that it concerns."""

    kind: AdjustmentKind
    name: str = ""


@attrs.define
class Adjustments:
    """For each adjustment, its first day and on how many region-days of all members it was made."""

    seen: dict[Adjustment, tuple[int, int]] = attrs.field(factory=dict)

    def add(self, adjustment: Adjustment, day: int, times: int | np.integer[Any]) -> None:
        if times:
            first, before = self.seen.get(adjustment, (day, 0))
            self.seen[adjustment] = (min(first, day), before + int(times))

    def absorb(self, other: "Adjustments", days_later: int = 0) -> None:
        """Add those of another run, whose day 0 may be so many days later."""
        for adjustment, (day, times) in other.seen.items():
            self.add(adjustment, day + days_later, times)

    def only(self, kinds: Container[AdjustmentKind]) -> "Adjustments":
        return Adjustments({each: when for each, when in self.seen.items() if each.kind in kinds})

    def messages(self, start: dt.date) -> list[str]:
        """One sentence for each, in order of their first days."""
        sentences = []
        for (kind, name), (day, times) in sorted(self.seen.items(), key=lambda e: (e[1][0], e[0])):
            when = f"on day {day} ({start + dt.timedelta(day)})"
            if times > 1:
                when += f" and {times - 1:,} more times across days, regions and members"
            text = kind.format(name=name, when=when)
            sentences.append(Doubt(text) if kind in _DOUBTS else text)
        return sentences

    def to_json(self) -> str:
        return json.dumps([[kind.name, name, *seen] for (kind, name), seen in self.seen.items()])

    @classmethod
    def from_json(cls, text: str) -> "Adjustments":
        entries = json.loads(text)
        return cls(
            {Adjustment(AdjustmentKind[kind], name): (day, n) for kind, name, day, n in entries}
        )


def invalid_rate(of: Flow | str) -> Adjustment:
    """Of a transition, or of an expression that is named in words."""
    if isinstance(of, Flow):
        of = f"the {'number' if of.is_number else 'rate'} {of.ends_in_words} ({of.text})"
    return Adjustment(AdjustmentKind.INVALID_RATE, of)


def capped_rate(source: str, flows: Flows) -> Adjustment:
    """Where more would leave a compartment in one step than it holds."""
    is_drained = source in flows.drained
    return Adjustment(AdjustmentKind.SHORT_OUTFLOW if is_drained else AdjustmentKind.CAPPED, source)


def transmission_label(force: str) -> str:
    return "transmission" if force == INFECTION else f"the transmission of {force}"


class StepFaults:
    """Counts of the adjustments within one step, in an array that compiled code can add to."""

    def __init__(self, flows: Flows) -> None:
        model = flows.model
        possible = [
            *(invalid_rate(transmission_label(force)) for force in model.all_forces),
            *(invalid_rate(f"the infectiousness of {n}") for n in model.with_role("infectious")),
            *map(invalid_rate, model.flows),
            *(capped_rate(source, flows) for source in flows.leaving),
        ]
        self.position = {adjustment: n for n, adjustment in enumerate(dict.fromkeys(possible))}
        self.counts = np.zeros(len(self.position), dtype=np.int64)

    def add(self, adjustment: Adjustment, where: Any, people: Any) -> None:
        """Count the regions and members where it was made, if it concerned anybody."""
        self.counts[self.position[adjustment]] += np.count_nonzero(where & (people > 0))

    def move_to(self, adjustments: Adjustments, day: int) -> None:
        if np.count_nonzero(self.counts):
            for adjustment, times in zip(self.position, self.counts, strict=True):
                adjustments.add(adjustment, day, times)
            self.counts[:] = 0

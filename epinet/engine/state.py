"""A block's state: all that must be known between two days to go on as an unbroken run would."""

import copy
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.config.arrays import Array
from epinet.control.builtin import has_saved_memory
from epinet.control.controller import Controller
from epinet.control.memory import memory_of
from epinet.engine.adjustments import Adjustments
from epinet.engine.frictions import FrictionState
from epinet.engine.initial_people import initial_rows
from epinet.engine.parameters import MemberParameters
from epinet.engine.plan import Plan
from epinet.engine.reporters import RecentCases, Reporter
from epinet.scenario.ensemble import Draws
from epinet.scenario.random_streams import stream
from epinet.scenario.saved_state import (
    CASES,
    FRICTIONS,
    RANDOM_STREAMS,
    YESTERDAY,
    Parts,
    controller_part,
    series_part,
)


class BlockState:
    """Whatever a day hands on to the next belongs here, and so in `saved` and `resume`.

    Arrays are (regions, members). It starts as on day 0, without the past of cases and reports,
    which `Block` fills in.
    """

    cases: RecentCases

    def __init__(self, plan: Plan, draws: Draws) -> None:
        self.day = 0
        # The days that were simulated before day 0, if it goes on from a saved state.
        self.days_before = 0
        self.adjustments = Adjustments()
        self.parameters = MemberParameters(plan, draws, self.adjustments)
        # People, running totals, cost, ICU load and the lockdown in force; see `Layout`.
        self.rows = initial_rows(plan, draws, self.adjustments)
        # The `icu_share` by which the ICU rows were last worked out, under that day's measures.
        self.icu_share: Any = self.parameters.values.get("icu_share", 1.0)
        self.decided_lockdown: Array = np.broadcast_to(0.0, self.rows.shape[1:])
        self.reporters: dict[str, Reporter] = {}
        self.frictions = (
            FrictionState(plan, plan.frictions, draws.members) if plan.frictions else None
        )
        members = draws.members.tolist() if plan.stochastic else []
        self.random_streams = [stream(plan.seed, "epidemic", member) for member in members]
        # By part: the controllers that have started, and the saved memory of those yet to start.
        self.controllers: dict[str, Controller] = {}
        self.memory: dict[str, Mapping[str, Any]] = {}

    def copy(self) -> "BlockState":
        """It shares nothing that changes, and holds no user's code: their controllers restart."""
        plan = self.parameters.plan
        replacements = {
            id(plan): attrs.evolve(plan, policies=()),
            id(self.controllers): {},
            id(self.memory): self._memory(),
        }
        return copy.deepcopy(self, replacements)

    def _memory(self) -> dict[str, Mapping[str, Any]]:
        started = self.controllers.items()
        return self.memory | {part: memory_of(c) for part, c in started if has_saved_memory(c)}

    def saved(self) -> Parts:
        """All but `rows` and `parameters`, which `resuming.py` turns into a scenario's samples."""
        share = self.parameters.values.get("icu_share", np.ones((1, 1)))
        factor = np.where(share > 0, self.icu_share / np.maximum(share, 1e-300), 1)
        parts = {
            YESTERDAY: {
                "days before": np.array([self.days_before + self.day]),
                "lockdown": self.decided_lockdown.copy(),
                "icu_share factor": factor,
            },
            CASES: self.cases.saved(),
            **{series_part(name): reporter.saved() for name, reporter in self.reporters.items()},
            **self._memory(),
        }
        if self.frictions:
            parts[FRICTIONS] = self.frictions.saved()
        if self.random_streams:
            parts[RANDOM_STREAMS] = {"words": np.array([*map(_words_of, self.random_streams)]).T}
        return parts

    def resume(self, parts: Parts) -> None:
        """Take over, on day 0, whichever parts of a saved state there are."""
        plan, draws = self.parameters.plan, self.parameters.draws
        if yesterday := parts.get(YESTERDAY):
            self.days_before = int(yesterday["days before"][0])
            self.decided_lockdown = np.broadcast_to(yesterday["lockdown"], self.rows.shape[1:])
            if "icu_share" not in plan.changes.get(0, {}):
                self.icu_share = self.icu_share * yesterday["icu_share factor"]
        holders = {series_part(name): reporter for name, reporter in self.reporters.items()}
        for part, holder in {CASES: self.cases, FRICTIONS: self.frictions, **holders}.items():
            if holder and part in parts:
                holder.resume(parts[part])
        controllers = (controller_part(policy.name) for policy in plan.policies)
        self.memory = {part: parts[part] for part in controllers if part in parts}
        if self.random_streams and RANDOM_STREAMS in parts:
            # Two members may continue the same saved one, and must then not repeat each other.
            for n in np.flatnonzero(draws.saved_members == draws.members):
                _set_words(self.random_streams[n], parts[RANDOM_STREAMS]["words"][:, n])


def _words_of(random: np.random.Generator) -> Any:
    """The position of a PCG64 generator in its stream: one 128-bit integer, in two halves."""
    return np.array(divmod(random.bit_generator.state["state"]["state"], 2**64), np.uint64)


def _set_words(random: np.random.Generator, words: Any) -> None:
    state = random.bit_generator.state
    state["state"]["state"] = int(words[0]) * 2**64 + int(words[1])
    random.bit_generator.state = state

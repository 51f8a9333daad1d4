"""Cutting an ensemble into blocks, and running one block on either engine."""

import importlib.util
from collections.abc import Iterator
from typing import Literal

import numpy as np

from epinet.core.ensemble import Draws, Ensemble, draw_members
from epinet.core.errors import InputError
from epinet.core.links import Array
from epinet.core.schema import checked
from epinet.engine.block import Block
from epinet.engine.plan import Plan
from epinet.engine.statistics import Outcome, Tally
from epinet.engine.step import Stepper

Engine = Literal["numba", "numpy"]
# Regions × members in a block: enough to hide Python's overhead, few enough to stay in cache.
_BLOCK_CELLS = 23_040
_SLOW_BLOCK_CELLS = 2560


def choose_engine(engine: Engine | None) -> Engine:
    installed = importlib.util.find_spec("numba") is not None
    return checked(Engine | None, engine, "engine") or ("numba" if installed else "numpy")


def stepper_for(plan: Plan, engine: Engine) -> Stepper:
    if engine == "numpy":
        return Stepper(plan)
    try:
        from epinet.engine.compiled import CompiledStepper
    except ImportError as error:
        raise InputError(
            f"numba cannot be loaded ({error}); install epinet's extra `fast` wherever the run "
            "takes place, or choose the engine numpy"
        ) from error
    return CompiledStepper(plan)


def run_block(shared: tuple[Plan, Engine, bool], draws: Draws) -> Outcome:
    """Run some members from the first day to the last."""
    plan, engine, curves = shared
    # Once glibc has freed a block this large, it stops handing each day's temporaries back to
    # the system, which costs a page fault for every 4 kB when they are next needed.
    np.empty(30_000_000, dtype=np.uint8)
    block = Block(plan, draws, stepper_for(plan, engine))
    tally = Tally(block, curves)
    for _ in range(plan.days):
        levers = block.decide()
        tally.add_day(levers.series)
        block.advance()
    return tally.finish()


def _is_slow(plan: Plan) -> bool:
    return plan.stochastic or any(p.controller.one_member_at_a_time for p in plan.policies)


def block_size(plan: Plan) -> int:
    """It never depends on the workers, so neither does any rounding."""
    cells = _SLOW_BLOCK_CELLS if _is_slow(plan) else _BLOCK_CELLS
    size = max(min(cells // len(plan.territory.ids), 2048) // 64 * 64, 32)
    # Rows a multiple of 2 kB apart would all compete for the same few cache sets.
    return size - 64 if size % 256 == 0 else size


def blocks_of(plan: Plan, ensemble: Ensemble | None, size: int | None = None) -> Iterator[Draws]:
    size, draws = size or block_size(plan), draw_members(ensemble, plan.territory.ids)
    for first in range(0, len(draws), size):
        block = draws[first : first + size]
        # Were the two axes equally long, a controller could mistake one for the other unnoticed.
        square = len(block) == len(plan.territory.ids) > 1
        yield from (block[:1], block[1:]) if square else (block,)


def work(plan: Plan, members: int, engine: Engine) -> float:
    """A rough size of a job, in compiled region-days."""
    cells = len(plan.territory.ids) + len(plan.territory.links.origin) / 50
    return members * plan.days * cells * (30 if _is_slow(plan) else 1 if engine == "numba" else 2)


def joined(metrics: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in metrics]) for name in metrics[0]}

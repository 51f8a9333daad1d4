"""Cutting an ensemble into blocks, and running one block on either engine."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import attrs
import numpy as np

from epinet.config.arrays import Array
from epinet.config.errors import InputError
from epinet.engine.backend import Backend
from epinet.engine.block import Block
from epinet.engine.plan import Plan
from epinet.engine.recorded import Sample
from epinet.engine.statistics import Outcome, Recorder
from epinet.scenario.ensemble import Draws, Ensemble, draw_members
from epinet.scenario.unperturbed import unperturbed

Engine = Literal["numba", "numpy"]
# Regions × members in a block: enough to hide Python's overhead, few enough to stay in cache.
_BLOCK_CELLS = 34_560
_SLOW_BLOCK_CELLS = 2560
# Controllers cost the same with strata, so blocks shrink less than in proportion.
_STRATA_AS_ONE = 2


def backend_for(plan: Plan, engine: Engine) -> Backend:
    if engine == "numpy":
        return Backend(plan)
    try:
        from epinet.engine.compiled import CompiledBackend
    except ImportError as error:
        raise InputError(
            f"numba cannot be loaded ({error}); install epinet's extra `fast` wherever the run "
            "takes place, or choose the engine numpy"
        ) from error
    return CompiledBackend(plan)


class Job(NamedTuple):
    """What all blocks of one run share. After the engine come the arguments of a `Recorder`."""

    plan: Plan
    engine: Engine
    curves: bool = True
    sample: Sample | None = None
    earlier: Outcome | None = None


def run_block(job: Job, draws: Draws) -> Outcome:
    """Run some members from the first day to the last."""
    return recorded_run(job, draws).finish()


def recorded_run(job: Job, draws: Draws) -> Recorder:
    """As `run_block`, for a caller that also reads the recorder's block."""
    # Once glibc has freed a block this large, it stops handing each day's temporaries back to
    # the system, which costs a page fault for every 4 kB when they are next needed.
    np.empty(30_000_000, dtype=np.uint8)
    block = Block(job.plan, draws, backend_for(job.plan, job.engine))
    recorder = Recorder(block, job.curves, job.sample, job.earlier)
    for _ in range(job.plan.days):
        controls = block.decide()
        recorder.add_day(controls.series)
        block.advance()
    return recorder


def unperturbed_block(plan: Plan) -> Block:
    """A block of one member that draws nothing, in NumPy: too small to repay compiling."""
    plan = unperturbed(plan)
    return Block(plan, Draws(np.arange(1)), Backend(plan))


def try_controllers(plan: Plan) -> None:
    """Let every controller take its first step, as if it began on day 0."""
    policies = tuple(attrs.evolve(policy, days=range(1)) for policy in plan.policies)
    unperturbed_block(attrs.evolve(plan, policies=policies)).decide()


def _is_slow(plan: Plan) -> bool:
    return plan.stochastic or any(p.controller.one_member_at_a_time for p in plan.policies)


def block_size(plan: Plan) -> int:
    """It never depends on the workers, so neither does any rounding."""
    cells = _SLOW_BLOCK_CELLS if _is_slow(plan) else _BLOCK_CELLS
    regions = len(plan.region_arrays.ids) * math.ceil((plan.layout.strata or 1) / _STRATA_AS_ONE)
    size = max(min(cells // regions, 2048) // 64 * 64, 32)
    # Rows a multiple of 2 kB apart would all compete for the same few cache sets.
    return size - 64 if size % 256 == 0 else size


def blocks_of(plan: Plan, ensemble: Ensemble | None, size: int | None = None) -> Iterator[Draws]:
    return in_blocks(plan, draw_members(ensemble, plan.region_arrays.ids), size)


def in_blocks(plan: Plan, draws: Draws, size: int | None = None) -> Iterator[Draws]:
    size = size or block_size(plan)
    for first in range(0, len(draws), size):
        block = draws[first : first + size]
        # Were the two axes equally long, a controller could mistake one for the other unnoticed.
        square = len(block) == len(plan.region_arrays.ids) > 1
        yield from (block[:1], block[1:]) if square else (block,)


def work(plan: Plan, members: int, engine: Engine) -> float:
    """A rough size of a job, in compiled region-days."""
    cells = len(plan.region_arrays.ids) + len(plan.region_arrays.links.origin) / 50
    slowness = 1 if engine == "numba" else 2
    if _is_slow(plan):
        slowness = 30
    steps = plan.days * plan.steps_per_day * (8 if plan.solver == "rk4" else 1)
    return members * steps * cells * (plan.layout.strata or 1) * slowness


def joined(metrics: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in metrics]) for name in metrics[0]}
